import sharp from 'sharp';

// One thread a worker, so that every contender has the same two cores to give.
sharp.concurrency(1);
sharp.cache(false);

export const thumbnail = (path) => sharp(path).resize(200).webp().toBuffer();
