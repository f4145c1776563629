import { join } from 'node:path';
import sharp from 'sharp';
import { type Context, type FileRef, file } from 'warmpool/worker';

export async function thumbnail(this: Context, photo: FileRef): Promise<FileRef> {
  const path = join(this.scratch, 'thumb.webp');
  await sharp(photo.path).resize(200).toFile(path);
  return file(path);
}
