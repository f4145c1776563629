/** Sets a flag of this process's V8, unless its command line has. */
export function setV8Flag(name: string, value: number): void {
  if (process.execArgv.some((flag) => flag.replaceAll('_', '-').startsWith(`--${name}`))) return;
  process.getBuiltinModule('node:v8').setFlagsFromString(`--${name}=${value}`);
}
