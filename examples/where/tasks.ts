import type { Context } from 'warmpool/worker';
import { here } from './here.js';

export const setup = () => here();

export function locate(this: Context<string>) {
  return { setup: this.backend, task: here() };
}
