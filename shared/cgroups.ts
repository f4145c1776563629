import { readFileSync } from 'node:fs';
import { posix } from 'node:path';

/** A file of the kernel's, or '' if this system has none such. */
export function readKernelFile(path: string): string {
  try {
    return readFileSync(path, 'utf8').trim();
  } catch {
    return '';
  }
}

/**
 * The folders of this process's cgroup and of its visible ancestors, whose limits bind it too.
 * `root` is prefixed to every path under /proc and /sys.
 */
export function cgroupFolders(root: string, controller: 'cpu' | 'memory'): string[] {
  const memberships = readKernelFile(`${root}/proc/self/cgroup`);
  const version1 = new RegExp(`^\\d+:(?:[^:]*,)?${controller}(?:,[^:]*)?:(/.*)$`, 'm');
  const folders: string[] = [];
  for (const line of readKernelFile(`${root}/proc/self/mountinfo`).split('\n')) {
    const mount = /^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)/.exec(line);
    if (!mount) continue;
    const [, mountedGroup = '', mountPoint = '', type, controllers = ''] = mount;
    if (type === 'cgroup' && !controllers.split(',').includes(controller)) continue;
    const membership = type === 'cgroup' ? version1 : /^0::(\/.*)$/m;
    const steps = posix.relative(mountedGroup, membership.exec(memberships)?.[1] ?? mountedGroup).split('/');
    let folder = root + mountPoint;
    folders.push(folder);
    if (steps[0] === '' || steps[0] === '..') continue;
    for (const step of steps) folders.push((folder += `/${step}`));
  }
  return folders;
}
