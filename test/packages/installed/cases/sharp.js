import sharp from 'sharp';

export async function answer() {
  const png = await sharp({ create: { width: 64, height: 32, channels: 3, background: '#d9622b' } })
    .png()
    .toBuffer();
  const { data, info } = await sharp(png).resize(4).raw().toBuffer({ resolveWithObject: true });
  return [info.width, info.height, ...data.subarray(0, 3)];
}
