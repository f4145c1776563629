import { promises as dns } from 'node:dns';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { dialler } from '../../../shared/wire/dial.js';
import { Lookup } from '../../../shared/wire/lookup.js';
import { TOKEN } from '../../support/processes.js';

afterEach(() => vi.restoreAllMocks());

test.each([TOKEN, undefined])(
  'a client that is closed in mid-handshake closes its socket (token %s)',
  async (token) => {
    const silent = createServer().listen(0, '127.0.0.1');
    onTestFinished(() => void silent.close());
    await once(silent, 'listening');
    const client = await dialler({ host: '127.0.0.1', port: silent.address().port }, token).grpc();
    client.getChannel().getConnectivityState(true);
    const [socket] = await once(silent, 'connection');
    await once(socket, 'data');
    client.close();
    await new Promise((resolve) => socket.on('error', () => {}).on('close', resolve));
    expect(socket.destroyed).toBe(true);
  },
);

test('a name keeps its last addresses while its server is slow or down, but not once it is unknown', async () => {
  const answer = (address) => [{ address, family: 4 }];
  const failure = (code) => Object.assign(new Error(code), { code });
  const ask = vi.spyOn(dns, 'lookup');
  const lookup = new Lookup('coordinator.invalid');
  ask.mockResolvedValue(answer('127.0.0.1'));
  expect(await lookup.addresses()).toEqual(['127.0.0.1']);

  let answerLate;
  ask.mockReturnValue(new Promise((resolve) => (answerLate = resolve)));
  expect(await Promise.all([lookup.addresses(), lookup.addresses()])).toEqual([['127.0.0.1'], ['127.0.0.1']]);
  expect(ask).toHaveBeenCalledTimes(2);
  answerLate(answer('127.0.0.2'));
  expect(await lookup.addresses()).toEqual(['127.0.0.2']);

  ask.mockRejectedValue(failure('EAI_AGAIN'));
  expect(await lookup.addresses()).toEqual(['127.0.0.2']);
  ask.mockRejectedValue(failure('ENOTFOUND'));
  await expect(lookup.addresses()).rejects.toThrow('ENOTFOUND');
});
