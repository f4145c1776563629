import { Piscina } from 'piscina';
import { contend, roundTrip, throughput, WORKERS } from '../measure.mjs';

async function measured(measure, concurrentTasksPerWorker) {
  const filename = new URL('../tasks.mjs', import.meta.url).href;
  const threads = { minThreads: WORKERS, maxThreads: WORKERS };
  const pool = new Piscina({
    filename,
    name: 'echo',
    ...threads,
    concurrentTasksPerWorker,
    recordTiming: false,
  });
  return measure((value) => pool.run(value)).finally(() => pool.destroy());
}

await contend({
  apply: (count, concurrency) => measured((echo) => throughput(echo, Number(count)), Number(concurrency)),
  roundTrip: () => measured(roundTrip, 1),
});
