import { type Request, type SharedObject, waitingLine } from './request.js';

export class SharedEvent implements SharedObject {
  size = 0;
  private isSet = false;
  private readonly line = waitingLine();

  get blank(): boolean {
    return !this.isSet && this.line.size === 0;
  }

  perform(request: Request): void {
    const { operation } = request;
    if (operation === 'set' || operation === 'clear') this.isSet = operation === 'set';
    if (operation === 'wait') request.waitIn(this.line);
    else request.answer('ok', operation === 'isSet' ? String(this.isSet) : '');
    while (this.isSet && this.line.size > 0) this.line.peek()?.answer('ok');
  }

  waiters(): Request[] {
    return this.line.items();
  }
}
