// An SSH host for a round: a stand-in for ssh starts its shell on this machine, with a home of its own.
import { existsSync, mkdirSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const SSH = `#!/bin/sh
cd "\${0%/*}" && echo $$ >pid && HOME=$PWD XDG_CACHE_HOME= exec sh
`;

export class Host {
  /** What the program needs to use it. */
  readonly flags: string[];
  readonly env: NodeJS.ProcessEnv;

  constructor(private readonly home: string) {
    mkdirSync(home);
    writeFileSync(join(home, 'ssh'), SSH, { mode: 0o755 });
    writeFileSync(join(home, 'hosts'), 'host --workers 1 --grace 20s');
    this.flags = ['--ssh-file', join(home, 'hosts')];
    this.env = { PATH: `${home}:${process.env.PATH}` };
  }

  /** Its relay, agent and workers. */
  processes(): number[] {
    return readdirSync('/proc')
      .map(Number)
      .filter((pid) => {
        try {
          return readlinkSync(`/proc/${pid}/cwd`) === this.home;
        } catch {
          return false;
        }
      });
  }

  cut(): void {
    const file = join(this.home, 'pid');
    const relay = existsSync(file) && Number(readFileSync(file, 'utf8'));
    this.kill(this.processes().filter((pid) => pid === relay));
  }

  kill(pids = this.processes()): void {
    for (const pid of pids) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch {
        // It has ended already.
      }
    }
  }
}
