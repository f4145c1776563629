import ts from 'typescript';

export function answer() {
  const options = { noEmit: true, types: [], lib: ['lib.es2020.d.ts'], skipLibCheck: true };
  const host = ts.createCompilerHost(options);
  const source = 'const text: string = [1].map((n) => n).length;';
  const getSourceFile = (name, version) =>
    name === 'a.ts' ? ts.createSourceFile(name, source, version) : host.getSourceFile(name, version);
  return ts
    .getPreEmitDiagnostics(ts.createProgram(['a.ts'], options, { ...host, getSourceFile }))
    .map(({ code }) => code);
}
