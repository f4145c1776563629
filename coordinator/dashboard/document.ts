import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { packageFile } from '../../shared/package-file.js';

/** The page, and the content security policy that lets nothing but it run. */
export interface PageDocument {
  readonly html: string;
  readonly policy: string;
}

/** Script and style go inline, so the page is one request, and only one URL has to carry the secret. */
export async function loadDocument(): Promise<PageDocument> {
  const read = (extension: string): Promise<string> =>
    readFile(packageFile(`dist/page.${extension}`), 'utf8');
  const [frame, script, style] = await Promise.all([read('html'), read('js'), read('css')]);
  const hash = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
  return {
    html: frame.replace(
      '</head>',
      () => `<style>${style}</style><script type="module">${script}</script></head>`,
    ),
    policy: [
      "default-src 'none'",
      `script-src ${hash(script)}`,
      `style-src ${hash(style)}`,
      "connect-src 'self'",
      'img-src data:',
      "base-uri 'none'",
      "form-action 'none'",
      "frame-ancestors 'none'",
      "require-trusted-types-for 'script'",
    ].join('; '),
  };
}
