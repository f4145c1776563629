import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { allowedCores, assignedCores, usableCores } from '../../shared/cores.js';
import { folder } from '../support/processes.js';

// As from Node.js 22 under a quota of 1.5.
vi.mock('node:os', async (original) => ({ ...(await original<object>()), availableParallelism: () => 1 }));

function machine(mount, membership, groups) {
  const root = mkdtempSync(join(tmpdir(), 'warmpool-test-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const files = {
    'proc/self/mountinfo': `1 0 8:1 / / rw - ext4 /dev/sda1 rw\n${mount}`,
    'proc/self/cgroup': membership,
  };
  for (const [path, text] of Object.entries(groups)) files[`sys/fs/cgroup/${path}`] = text;
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), `${text}\n`);
  }
  return root;
}

const v2 = '30 1 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw';
const v1 = (group) => `31 1 0:27 ${group} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct`;
const quota = (group, us) => ({
  [`cpu,cpuacct${group}/cpu.cfs_quota_us`]: us,
  [`cpu,cpuacct${group}/cpu.cfs_period_us`]: 100000,
});

test.each([
  ['v2 in a container', v2, '0::/', { 'cpu.max': '300000 100000' }, 3],
  ['v2 without a quota', v2, '0::/', { 'cpu.max': 'max 100000' }, Infinity],
  ['part of a core', v2, '0::/', { 'cpu.max': '10000 100000' }, 1],
  ['one and a half', v2, '0::/', { 'cpu.max': '150000 100000' }, 2],
  [
    'a tighter ancestor',
    v2,
    '0::/a/b/c',
    { 'a/cpu.max': '200000 100000', 'a/b/cpu.max': 'max 100000', 'a/b/c/cpu.max': '800000 100000' },
    2,
  ],
  ['v1 in a container', v1('/docker/x'), '5:cpuset:/\n4:cpu,cpuacct:/docker/x', quota('', 400000), 4],
  [
    'v1 nested',
    v1('/'),
    '5:cpuset:/z\n4:cpu,cpuacct:/a/b\n0::/',
    { ...quota('', -1), ...quota('/a/b', 500000) },
    5,
  ],
  ['v1 without a quota', v1('/'), '4:cpu,cpuacct:/', quota('', -1), Infinity],
  ['files that make no sense', v2, 'nonsense', { 'cpu.max': 'what 0' }, Infinity],
])('cgroups: %s', (_, mount, membership, groups, expected) => {
  expect(allowedCores(machine(mount, membership, groups), {})).toBe(expected);
});

test.each([
  [{ SLURM_CPUS_PER_TASK: '4', SLURM_CPUS_ON_NODE: '16' }, 4],
  [{ SLURM_CPUS_ON_NODE: '16' }, 16],
  [{ SLURM_CPUS_PER_TASK: '', SLURM_CPUS_ON_NODE: 'many' }, Infinity],
])('Slurm: %o', (env, expected) => {
  expect(allowedCores(machine('', '', {}), env)).toBe(expected);
});

test('an allocation lowers the machine’s count, and never raises it', () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv('SLURM_CPUS_PER_TASK', '1');
  expect(usableCores()).toBe(1);
  vi.stubEnv('SLURM_CPUS_PER_TASK', '100000');
  expect(usableCores()).toBeLessThanOrEqual(cpus().length);
});

test.each([
  ['0-3,8,10-11', '0-15', 7],
  ['0-127', '0-1,3', 3],
  ['0-3', '', undefined],
])('cores %s, of which %j are online', (assigned, online, expected) => {
  const root = folder({
    'proc/self/status': `Cpus_allowed:\tff\nCpus_allowed_list:\t${assigned}\nMems_allowed_list:\t0\n`,
    'sys/devices/system/cpu/online': online,
  });
  expect(assignedCores(root)).toBe(expected);
});

test("Node's own rounding of a quota does not count", () => {
  const assigned = Number(execFileSync('python3', ['-c', 'import os; print(len(os.sched_getaffinity(0)))']));
  expect(usableCores()).toBe(Math.min(assigned, allowedCores('', process.env)));
});
