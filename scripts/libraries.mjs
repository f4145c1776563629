// Builds the libraries that are loaded at every start into one file each. As installed they are about two hundred
// modules, and finding and reading those is slow. Being built in, they are among the devDependencies.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { build } from 'esbuild';
import protobuf from 'protobufjs';

const require = createRequire(import.meta.url);
const exportsOf = (name, names = Object.keys(require(name))) =>
  `export const { ${names.join(', ')} } = require('${name}');`;

const LIBRARIES = {
  '@grpc/grpc-js': { file: 'lib-grpc.js', contents: exportsOf('@grpc/grpc-js') },
  protobufjs: { file: 'lib-protobuf.js', contents: `export { default } from 'protobufjs/light.js';` },
  pino: { file: 'lib-pino.js', contents: exportsOf('pino', ['pino']) },
  yargs: {
    file: 'lib-yargs.js',
    contents: `export { default } from 'yargs'; export { Parser } from 'yargs/helpers';`,
  },
};

/** Points our own code's imports at the built libraries. */
export const useLibraries = {
  name: 'libraries',
  setup: (bundler) =>
    bundler.onResolve({ filter: /^[@a-z]/ }, ({ path }) => {
      const name = Object.keys(LIBRARIES).find((each) => `${path}/`.startsWith(`${each}/`));
      return name && { path: `./${LIBRARIES[name].file}`, external: true };
    }),
};

/** yargs lays its help out at every start. Ours has no wide characters, and loading the rules for those is slow. */
const narrowText = {
  name: 'narrow-text',
  setup(bundler) {
    bundler.onResolve({ filter: /^string-width$/ }, ({ path }) => ({ path, namespace: 'narrow' }));
    bundler.onLoad({ filter: /./, namespace: 'narrow' }, () => ({
      contents: 'export default (text) => text.length;',
    }));
  },
};

const PRELUDE = `import { createRequire as __createRequire } from 'node:module';
const require = __createRequire(import.meta.url);
const __ownUrl = new URL('lib/lib/lib/lib.js', import.meta.url).href;`;

export async function buildLibraries(inject) {
  const builds = Object.values(LIBRARIES).map(({ file, contents }) =>
    build({
      stdin: { contents, resolveDir: '.' },
      outfile: `dist/${file}`,
      bundle: true,
      format: 'esm',
      platform: 'node',
      target: 'node20.19',
      minifyWhitespace: true,
      minifySyntax: true,
      lineLimit: 200,
      banner: { js: PRELUDE },
      // yargs looks for translations three folders above itself, which must not be somebody else's.
      define: { 'import.meta.url': '__ownUrl' },
      // Only for gRPC's diagnostic services, which are off.
      external: ['@grpc/proto-loader'],
      plugins: [narrowText],
      inject,
      metafile: true,
      logLevel: 'warning',
    }),
  );
  const inputs = (await Promise.all(builds)).flatMap(({ metafile }) => Object.keys(metafile.inputs));
  writeFileSync('dist/licences.txt', licencesOf(inputs));
  const protos = readdirSync('proto').map((file) => `proto/${file}`);
  writeFileSync('dist/proto.json', JSON.stringify(protobuf.loadSync(protos)));
}

function licencesOf(inputs) {
  const folders = new Set(inputs.flatMap((path) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
  const sections = [...folders].map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
    const texts = readdirSync(folder)
      .filter((file) => /^(licen[cs]e|notice)/i.test(file))
      .map((file) => readFileSync(`${folder}/${file}`, 'utf8'));
    return [`== ${name} ${version} (${license})`, ...texts].join('\n\n');
  });
  return ['The files lib-*.js, and parts of commonjs/, are built from these packages.', ...sections].join(
    '\n\n',
  );
}
