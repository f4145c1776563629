import { execFileSync } from 'node:child_process';
import type { Supply } from '../../shared/resources.js';
import { usableMemoryMb } from './memory.js';

export const GPU_VARIABLE = 'CUDA_VISIBLE_DEVICES';
const NVIDIA_SMI_MS = 5000;

export function parseDevices(list: string): string[] {
  const names = list.split(/[,\s]+/).filter((name) => name !== '');
  // For CUDA, the list ends at a name that is not valid, such as -1.
  const end = names.findIndex((name) => !/^(?:\d+|(?:GPU|MIG)-\S+)$/.test(name));
  return [...new Set(end < 0 ? names : names.slice(0, end))];
}

function findGpus(): string[] {
  const visible = process.env[GPU_VARIABLE];
  if (visible !== undefined) return parseDevices(visible);
  try {
    const query = ['--query-gpu=index', '--format=csv,noheader'];
    return parseDevices(
      execFileSync('nvidia-smi', query, { encoding: 'utf8', stdio: 'pipe', timeout: NVIDIA_SMI_MS }),
    );
  } catch {
    return [];
  }
}

/** What this machine has for workers. What is not given is looked up when a pool first needs it. */
export function supplyOf(cores: number, memoryMb?: number, gpus?: readonly string[]): Supply {
  return {
    cores,
    get memoryMb(): number {
      return (memoryMb ??= usableMemoryMb());
    },
    get gpus(): readonly string[] {
      return (gpus ??= findGpus());
    },
  };
}
