import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const FEATURES = join(ROOT, 'test/soak/features');

export const ALL_FEATURES = readdirSync(FEATURES)
  .filter((file) => file.endsWith('.js'))
  .map((file) => file.slice(0, -'.js'.length))
  .sort();

/** Writes a project with the task module tasks.js and the program job.js. */
export async function writeProject(project: string, features: string[]) {
  const write = (file: string, lines: string[]) => writeFileSync(join(project, file), lines.join('\n'));
  cpSync(FEATURES, join(project, 'features'), { recursive: true });
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(ROOT, join(project, 'node_modules/warmpool'));
  write('package.json', ['{ "type": "module" }']);
  write(
    'tasks.js',
    features.map((name) => `export * from './features/${name}.js';`),
  );
  write('job.js', [
    `import { play } from ${JSON.stringify(join(ROOT, 'test/soak/program.ts'))};`,
    ...features.map((name, index) => `import feature${index} from './features/${name}.js';`),
    `await play({ ${features.map((name, index) => `'${name}': feature${index}`).join(', ')} });`,
  ]);
  for (const name of features) {
    const { default: feature } = await import(pathToFileURL(join(FEATURES, `${name}.js`)).href);
    await feature.prepare?.(project);
  }
}
