import { Refusal, type Step } from './encoder.js';
import { Overflow } from './writer.js';

/** A value cannot be sent. The message gives the path to the offending part. */
export class EncodingError extends Error {
  override readonly name = 'EncodingError';
}

const SHOWN_STEPS = 16;
const SHOWN_KEY_LENGTH = 60;

/** Turns whatever stopped the encoder into an error for the user. */
export function explain(thrown: unknown, root: string, path: readonly Step[]): EncodingError {
  const shown = path.slice(0, SHOWN_STEPS).map(formatStep).join('');
  const rest = path.slice(SHOWN_STEPS);
  const where = root + shown + (rest.length > 1 ? '…' : '') + rest.slice(-1).map(formatStep).join('');
  if (thrown instanceof Refusal)
    return new EncodingError(`${where} is ${thrown.message}, which cannot be sent`);
  if (thrown instanceof Overflow) {
    const place = path.length > 0 ? ` (passed at ${where})` : '';
    return new EncodingError(
      `${root} is over the limit of 256 MiB${place}. Send it in parts, or write it to a file and send file(path)`,
    );
  }
  return new EncodingError(`${where} cannot be sent, since reading it threw: ${summarize(thrown)}`, {
    cause: thrown,
  });
}

function formatStep(step: Step): string {
  if (typeof step === 'object') return `.${step.among}()[${step.index}]`;
  if (typeof step === 'number' || /^\d{1,10}$/.test(step)) return `[${step}]`;
  const key = step.length > SHOWN_KEY_LENGTH ? `${step.slice(0, SHOWN_KEY_LENGTH)}…` : step;
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
}

/** A short text for anything thrown. Never throws. */
export function summarize(thrown: unknown): string {
  try {
    return String(thrown instanceof Error ? thrown.message : thrown).slice(0, 200);
  } catch {
    return 'an unreadable value';
  }
}
