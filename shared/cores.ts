import { availableParallelism } from 'node:os';
import { cgroupFolders, readKernelFile as read } from './cgroups.js';

/** The cores that this process may keep busy: the machine's, within its CPU quota and Slurm's allocation. */
export function usableCores(): number {
  return Math.min(assignedCores('') ?? availableParallelism(), allowedCores('', process.env));
}

/**
 * The cores that Linux may run this process on, whatever its quota. From Node.js 22, `availableParallelism`
 * no longer tells: it applies the quota too, and rounds it down.
 */
export function assignedCores(root: string): number | undefined {
  const assigned = coresIn(/^Cpus_allowed_list:(.*)$/m.exec(read(`${root}/proc/self/status`))?.[1] ?? '');
  // A virtual machine's list includes cores that could be plugged in.
  const online = new Set(coresIn(read(`${root}/sys/devices/system/cpu/online`)));
  return assigned.filter((core) => online.has(core)).length || undefined;
}

/** From a list such as `0-3,8`. */
function coresIn(list: string): number[] {
  return [...list.matchAll(/(\d+)(?:-(\d+))?/g)].flatMap(([, first, last = first]) =>
    Array.from({ length: Number(last) - Number(first) + 1 }, (_, step) => Number(first) + step),
  );
}

/** The tightest limit, or Infinity. `root` is prefixed to every path under /proc and /sys. */
export function allowedCores(root: string, env: NodeJS.ProcessEnv): number {
  const slurm = [env.SLURM_CPUS_PER_TASK, env.SLURM_CPUS_ON_NODE].map(Number);
  const limits = [...slurm, ...cgroupFolders(root, 'cpu').map(quotaOf)].filter((limit) => limit > 0);
  // Rounding up uses all of a quota such as 1.5.
  return Math.ceil(Math.min(...limits));
}

/** In cores. Without a quota it is NaN or negative. */
function quotaOf(folder: string): number {
  const text =
    read(`${folder}/cpu.max`) ||
    `${read(`${folder}/cpu.cfs_quota_us`)} ${read(`${folder}/cpu.cfs_period_us`)}`;
  const [quota, period] = text.split(' ');
  return Number(quota) / Number(period);
}
