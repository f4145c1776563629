import { type Backend, type Context, spawnBackend } from 'warmpool/worker';

// Each worker starts Python once. Without -u, Python would hold its replies back.
export const setup = () =>
  spawnBackend('python3', ['-u', 'model.py'], { cwd: new URL('.', import.meta.url), ready: /^loaded$/ });

export async function rate(this: Context<Backend>, text: string) {
  const score = await this.backend.call<number>({ text });
  return { text, score, pid: this.backend.pid };
}
