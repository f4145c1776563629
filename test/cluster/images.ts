// Builds the images once, for all the cluster tests.
import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { attempt, output, requireCommand } from '../support/commands.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export const IMAGE = 'warmpool-test';
/** `IMAGE` with the job of the fault tests in it. */
export const JOB_IMAGE = 'warmpool-test-job';
/** The package is staged on the host, so that the engine needs no registry but for `NODE_IMAGE`. */
export const STAGED = 'deploy/staged';

export async function setup() {
  await requireCommand(
    ['docker', 'info'],
    'The cluster tests need a Docker engine, and none answers. Start one, or set DOCKER_HOST.',
  );
  const unstage = () => rmSync(ROOT + STAGED, { recursive: true, force: true });
  const options = { cwd: ROOT, env: { STAGED } };
  unstage();
  await output(['sh', 'deploy/stage.sh', STAGED], options);
  const args = ['--build-arg', 'NODE_IMAGE', '--build-arg', 'STAGED'];
  await output(['docker', 'build', ...args, '-f', 'deploy/Dockerfile', '-t', IMAGE, '.'], options);
  await output(['docker', 'build', '-t', JOB_IMAGE, 'test/cluster/job'], options);
  return async () => {
    unstage();
    await attempt(['docker', 'rmi', JOB_IMAGE, IMAGE]);
  };
}
