import { StringDecoder } from 'node:string_decoder';

/** Cuts UTF-8 bytes into lines that end in LF or CRLF, wherever the chunks happen to end. */
export class Lines {
  readonly #decoder = new StringDecoder('utf8');
  readonly #onLine: (line: string) => void;
  #unfinished = '';

  constructor(onLine: (line: string) => void) {
    this.#onLine = onLine;
  }

  /** The owner bounds this, by `takeUnfinished` or by giving up. */
  get unfinishedLength(): number {
    return this.#unfinished.length;
  }

  push(chunk: Buffer): void {
    const text = this.#decoder.write(chunk);
    let start = 0;
    for (let end = text.indexOf('\n'); end !== -1; end = text.indexOf('\n', start)) {
      const line = this.takeUnfinished() + text.slice(start, end);
      start = end + 1;
      this.#onLine(line.endsWith('\r') ? line.slice(0, -1) : line);
    }
    this.#unfinished += text.slice(start);
  }

  takeUnfinished(): string {
    const text = this.#unfinished;
    this.#unfinished = '';
    return text;
  }
}
