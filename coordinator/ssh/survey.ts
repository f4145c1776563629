import { statSync } from 'node:fs';
import type { Platform } from '../../shared/code/platform.js';
import { folderName } from './archives.js';
import type { Shell } from './shell.js';

/** A Node.js on a host that can run warmpool. */
export interface HostNode {
  readonly path: string;
  readonly major: string;
  readonly platform: Platform;
}

/** What a host has. */
export interface Survey {
  /** As `uname -sm` gives it. */
  system: string;
  gzip: boolean;
  readonly nodes: HostNode[];
  /** Whether this machine's Node.js has been sent there before, and did not run. */
  refusedOurs: boolean;
  /** The complete copies of warmpool, by the names of their folders. */
  readonly installs: Set<string>;
}

export const MAJOR = process.versions.node.split('.')[0] as string;

/** The folder for this machine's Node.js. The build's own account of itself saves reading 100 MB at each start. */
export function nodeFolder(): string {
  const size = statSync(process.execPath, { throwIfNoEntry: false })?.size;
  return folderName('node', [JSON.stringify([process.versions, process.config, process.platform, size])]);
}

/** Every supported version can `require` an ES module, and no other can. */
const DESCRIBE = `process.features.require_module
  ? [parseInt(process.versions.node), process.platform, process.arch, process.versions.modules].join(" ")
  : process.exit(1)`;

/** Leaves the cache's folder in the shell's variable `root`. */
function script(): string {
  const ours = `"$root/${nodeFolder()}"`;
  return `
say system $(uname -sm)
case $XDG_CACHE_HOME in /*) root=$XDG_CACHE_HOME ;; *) root=$HOME/.cache ;; esac
root=$root/warmpool/ssh
(umask 077 && mkdir -p "$root") || exit 1
[ -O "$root" ] || { printf '%s belongs to another user.\\n' "$root" >&2; exit 1; }
chmod 700 "$root" 2>/dev/null
command -v gzip >/dev/null && say gzip
case $(ldd /bin/sh 2>&1) in *musl*) say musl ;; esac
[ -f ${ours}/refused ] && say refused
for mark in "$root"/warmpool-*/complete; do
  mark=\${mark%/*}
  say install "\${mark##*/}"
done
own=$(command -v node)
for node in "$own" ${ours}/node /usr/local/bin/node /opt/homebrew/bin/node "$HOME"/.nvm/versions/node/*/bin/node; do
  [ "$node" != "$own" ] || [ -z "$asked" ] || continue
  asked=yes
  [ -x "$node" ] && facts=$("$node" -p '${DESCRIBE}' </dev/null 2>/dev/null) || continue
  say node "$facts" "$node"
  case $facts in "${MAJOR} "*) break ;; esac
done
say done`;
}

/** `onAnswered` is called once ssh has logged in. */
export async function survey(shell: Shell, onAnswered: () => void): Promise<Survey> {
  const found: Survey = { system: '', gzip: false, nodes: [], refusedOurs: false, installs: new Set() };
  let libc = 'glibc';
  shell.run(script());
  for (let line = await shell.answer(); line !== 'done'; line = await shell.answer()) {
    const [topic, ...words] = line.split(' ');
    if (topic === 'system') {
      found.system = words.join(' ');
      onAnswered();
    } else if (topic === 'gzip') found.gzip = true;
    else if (topic === 'musl') libc = 'musl';
    else if (topic === 'refused') found.refusedOurs = true;
    else if (topic === 'install') found.installs.add(words.join(' '));
    else if (topic === 'node') {
      const [major = '', os = '', cpu = '', abi = '', ...path] = words;
      const platform = { os, cpu, libc: os === 'linux' ? libc : '', abi };
      found.nodes.push({ path: path.join(' '), major, platform });
    }
  }
  return found;
}
