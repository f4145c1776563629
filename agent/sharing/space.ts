import { type Need, ROUNDING, type Supply } from '../../shared/resources.js';

/** What one living worker holds. `gpus` is its part of each of its `devices`. */
export interface Lease {
  readonly memoryMb: number;
  readonly gpus: number;
  readonly devices: readonly string[];
}

/** The lease of one more worker beside those that are `held`, if it fits. It gets the least used devices. */
export function leaseFor(need: Need, supply: Supply, held: readonly Lease[]): Lease | undefined {
  const { memoryMb } = need;
  if (
    memoryMb > 0 &&
    held.reduce((sum, lease) => sum + lease.memoryMb, memoryMb) > supply.memoryMb + ROUNDING
  )
    return undefined;
  const gpus = Math.min(need.gpus, 1);
  const count = Math.ceil(need.gpus);
  const useOf = (device: string): number =>
    held.reduce((sum, lease) => sum + (lease.devices.includes(device) ? lease.gpus : 0), 0);
  const devices = (count > 0 ? supply.gpus : [])
    .filter((device) => useOf(device) + gpus <= 1 + ROUNDING)
    .sort((a, b) => useOf(a) - useOf(b))
    .slice(0, count);
  return devices.length === count ? { memoryMb, gpus, devices } : undefined;
}
