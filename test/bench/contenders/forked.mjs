// The child of a plain `fork`. With `each`, a message is a list of inputs, so that it needs no further word.
const [module, name, each] = process.argv.slice(2);
const task = (await import(module))[name];

async function runAll(inputs) {
  const results = [];
  for (const input of inputs) results.push(await task(input));
  process.send(results);
}

process.on('message', each ? runAll : (value) => process.send(task(value)));
process.send('ready');
