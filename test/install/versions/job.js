// Exchanges every kind of value with an agent on each version of Node.js that its arguments name.
import { deepStrictEqual, match, ok } from 'node:assert';
import { createPool, TaskError } from 'warmpool';
import { error, hiddenParts, values } from './values.js';

const pool = await createPool(new URL('./tasks.js', import.meta.url), { data: values() });
for (const node of process.argv.slice(2)) {
  const options = { requires: { node } };
  for (const [kind, value] of Object.entries(values())) {
    const arrived = [];
    arrived.push(
      await pool.apply('exchange', [kind, value], { ...options, onEvent: (event) => arrived.push(event) }),
    );
    deepStrictEqual(arrived, [value, value]);
    if (kind === 'errors') deepStrictEqual(arrived.map(hiddenParts), [value, value].map(hiddenParts));
  }

  const thrown = await pool.apply('fail', [], options).catch((failure) => failure);
  ok(thrown instanceof TaskError);
  deepStrictEqual([thrown.kind, thrown.cause, thrown.cause.cause.cause], ['thrown', error(), { limit: 3n }]);
  match(thrown.cause.stack, /values\.js:\d+.*tasks\.js:\d+/s);

  const refused = await pool.apply('unsendable', [], options).catch((failure) => failure);
  deepStrictEqual(refused.kind, 'encoding');
  match(refused.message, /inside\[0]/);

  console.log(`${process.versions.node.split('.')[0]} with ${await pool.apply('version', [], options)}`);
}
await pool.close();
