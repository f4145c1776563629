// Containers for tests. Each is removed when the test that started it finishes.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';
import { attempt, output } from '../support/commands.js';
import { freePort, ROOT, TOKEN } from '../support/processes.js';

export const docker = (...args: string[]) => output(['docker', ...args], { env: { WARMPOOL_TOKEN: TOKEN } });
export const inspect = (id, template) => docker('inspect', '--format', `{{${template}}}`, id);
export const addressOf = (id) => inspect(id, 'range .NetworkSettings.Networks}}{{.IPAddress}}{{end');

/** `docker run` in the background. Gives the container's id. */
export async function startContainer(...args: string[]) {
  const id = await docker('run', '--detach', '--env', 'WARMPOOL_TOKEN', ...args);
  onTestFinished(async () => {
    await attempt(['docker', 'rm', '--force', id]);
  });
  return id;
}

/** Collects what a container has printed and goes on to print. `ended` resolves when it has stopped. */
export function follow(id, onLine: (line: string) => void = () => {}) {
  const child = spawn('docker', ['logs', '--follow', id]);
  onTestFinished(() => void child.kill('SIGKILL'));
  const log = { stderr: '', ended: new Promise((resolve) => child.on('close', resolve)) };
  createInterface({ input: child.stdout }).on('line', onLine);
  child.stderr.setEncoding('utf8').on('data', (text) => {
    log.stderr += text;
  });
  return log;
}

const hasPlugin = (await attempt(['docker', 'compose', 'version'])).code === 0;

/** A Compose project of its own, on these variables and files. */
export async function composeProject(variables: NodeJS.ProcessEnv, files: string[] = []) {
  const name = `warmpool-test-${randomUUID().slice(0, 8)}`;
  const env = {
    COMPOSE_PROJECT_NAME: name,
    WARMPOOL_TOKEN: TOKEN,
    DASHBOARD_PORT: String(await freePort()),
    ...variables,
  };
  const command = [
    ...(hasPlugin ? ['docker', 'compose'] : ['docker-compose']),
    ...files.flatMap((file) => ['-f', file]),
  ];
  const compose = (...args: string[]) => output([...command, ...args], { cwd: ROOT, env });
  const mine = ['--quiet', '--filter', `label=com.docker.compose.project=${name}`];
  const list = async (...args: string[]) => (await docker(...args, ...mine)).split('\n').filter(Boolean);
  onTestFinished(async () => {
    await attempt(['docker', 'rm', '--force', ...(await list('ps', '--all'))]);
    await attempt(['docker', 'volume', 'rm', ...(await list('volume', 'ls'))]);
    await attempt(['docker', 'network', 'rm', ...(await list('network', 'ls'))]);
  });
  /** Short ids, which are also the containers' host names and so the agents' names. */
  const containers = (service) =>
    list('ps', '--all', '--filter', `label=com.docker.compose.service=${service}`);
  return { name, compose, containers };
}

/** Silently drops every packet to and from a container. Gives the function that heals it. */
export async function dropPackets(id) {
  const pid = await inspect(id, '.State.Pid');
  // On an engine elsewhere, the number would name some other process here.
  if (!readFileSync(`/proc/${pid}/mountinfo`, 'utf8').includes(`/containers/${id}`)) {
    throw new Error('Dropping packets needs the Docker engine to be on this machine.');
  }
  const nft = (input) => output(['nsenter', '--target', pid, '--net', 'nft', '-f', '-'], { input });
  await nft(`table inet cut {
    chain in { type filter hook prerouting priority 0; iifname != "lo" drop; }
    chain out { type filter hook postrouting priority 0; oifname != "lo" drop; }
  }`);
  return () => nft('delete table inet cut');
}
