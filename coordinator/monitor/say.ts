/** Tells the user something on stderr, which leaves stdout to the program. */
export function say(text: string): void {
  console.error('%s', `warmpool: ${text}`);
}
