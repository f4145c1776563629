// Why a file cannot go with its task. Each completes "Task NAME failed: …".
import { codeOf, messageOf } from '../usage-error.js';

export function unreadable(path: string, error: unknown): string {
  if (codeOf(error) === 'ENOENT' && (error as NodeJS.ErrnoException).path === path)
    return `the file ${path} does not exist`;
  return `the file ${path} cannot be read: ${messageOf(error)}`;
}

export function changed(path: string): string {
  return `the file ${path} has changed since the task was submitted`;
}

export function changedOnTheWay(path: string): string {
  return `the file ${path} changed while it was being sent`;
}
