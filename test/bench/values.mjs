// The values that are echoed, and how many calls with each are kept outstanding.
import { randomBytes } from 'node:crypto';
import { MIB } from './measure.mjs';

const record = (i) => ({
  id: i,
  name: `customer ${i}`,
  email: `customer.${i}@example.com`,
  score: i / 7,
  active: i % 3 > 0,
});
const records = (make) => Array.from({ length: 1000 }, (_, i) => make(i));
const dated = (i) => ({ ...record(i), created: new Date(1.7e12 + i * 60_000) });
const text = (sentence) => sentence.repeat(100_000 / sentence.length + 1).slice(0, 100_000);

export const VALUES = {
  record: { work: 'a record of five fields', calls: 512, make: () => record(12_345) },
  records: { work: '1,000 such records', calls: 8, make: () => records(record) },
  dated: { work: 'the same with a `Date` each', calls: 8, make: () => records(dated) },
  latin: {
    work: '100,000 characters of Latin-1 text',
    calls: 8,
    make: () => text('Le café ferme à midi, même en été. '),
  },
  cjk: {
    work: '100,000 characters of CJK text',
    calls: 8,
    make: () => text('今日は 3 時に駅で会いましょう。'),
  },
  floats: {
    work: '`Float32Array(768)`',
    calls: 512,
    make: () => Float32Array.from({ length: 768 }, (_, i) => Math.sin(i)),
  },
  mib: { work: 'a 1 MiB `Buffer`', calls: 8, make: () => randomBytes(MIB) },
  huge: { work: 'a 32 MiB `Buffer`', calls: 8, make: () => randomBytes(32 * MIB) },
};
