/** Has `node --watch` start the program again when this file changes. It knows only what Node.js itself has loaded. */
export function reportToWatcher(path: string): void {
  if (process.env.WATCH_REPORT_DEPENDENCIES && process.connected) process.send?.({ 'watch:require': [path] });
}
