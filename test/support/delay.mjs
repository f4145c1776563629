// A long link at full width, on loopback. It runs in a process of its own, so that it keeps time while its user is busy.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** How much may be on its way in one direction of one connection. */
const CAPACITY_BYTES = 64 * 1024 * 1024;

/** Gives an address that leads to `target`, which is `127.0.0.1:PORT`. `cut` breaks the present connections. */
export async function delayedLink(target, roundTripMs) {
  const child = fork(import.meta.filename, [target.split(':')[1], String(roundTripMs)], { execArgv: [] });
  const [port] = await once(child, 'message');
  return { address: `127.0.0.1:${port}`, cut: () => void child.send('cut'), close: () => void child.kill() };
}

function forward(from, to, delayMs) {
  const queue = [];
  let bytes = 0;
  const written = (length) => {
    bytes -= length;
    if (bytes < CAPACITY_BYTES) from.resume();
  };
  const release = () => {
    to.cork();
    while (queue.length > 0 && queue[0].at <= performance.now()) {
      const { chunk } = queue.shift();
      if (chunk) to.write(chunk, () => written(chunk.length));
      else to.end(() => to.destroy());
    }
    to.uncork();
    if (queue.length > 0) setTimeout(release, queue[0].at - performance.now());
  };
  const hold = (chunk) => {
    bytes += chunk?.length ?? 0;
    if (bytes >= CAPACITY_BYTES) from.pause();
    if (queue.push({ chunk, at: performance.now() + delayMs }) > 1) return;
    if (delayMs > 0) setTimeout(release, delayMs);
    else release();
  };
  from.on('data', hold).on('close', () => hold(undefined));
  from.on('error', () => {});
}

if (process.argv[1] === import.meta.filename) {
  const [port, roundTripMs] = process.argv.slice(2).map(Number);
  const sockets = new Set();
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port, noDelay: true });
    for (const socket of [near, far]) sockets.add(socket.on('close', () => sockets.delete(socket)));
    forward(near, far, roundTripMs / 2);
    forward(far, near, roundTripMs / 2);
  });
  server.listen(0, '127.0.0.1', () => process.send(server.address().port));
  process.on('message', () => sockets.forEach((socket) => socket.destroy()));
  process.on('disconnect', () => process.exit());
}
