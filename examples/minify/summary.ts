import { relative } from 'node:path';
import type { PoolStatus, TaskError, WorkerInfo } from 'warmpool';

const SHOWN_FAILURES = 5;
const SHOWN_CHARACTERS = 200;

const count = (value: number): string => value.toLocaleString('en');
const row = (label: string, text: string): string => `${label.padEnd(13)}${text}`;
const nameOf = ({ agent, slot }: Pick<WorkerInfo, 'agent' | 'slot'>): string => `${agent}/${slot}`;

/** Counts failures of one kind, and keeps the first few. */
class Failures {
  total = 0;
  private readonly shown: string[] = [];

  add(path: string, message: string): void {
    // Names and messages come from the tree, and must not steer the terminal.
    const line = `${path}: ${message.slice(0, SHOWN_CHARACTERS)}`.replace(/\p{Cc}/gu, ' ');
    if (++this.total <= SHOWN_FAILURES) this.shown.push(line);
  }

  lines(heading: string): string[] {
    if (this.total === 0) return [];
    const hidden = this.total - this.shown.length;
    const lines = [...this.shown.toSorted(), ...(hidden > 0 ? [`and ${count(hidden)} more`] : [])];
    return ['', heading, ...lines.map((line) => `  ${line}`)];
  }
}

export class Summary {
  private readonly tree: string;
  private readonly startedAtMs = performance.now();
  private readonly totals = { directories: 0, links: 0, files: 0, before: 0, after: 0 };
  private readonly tasksByWorker = new Map<string, number>();
  private readonly unparsed = new Failures();
  private readonly others = new Failures();

  constructor(tree: string, { agents }: PoolStatus) {
    this.tree = tree;
    for (const { name, workers } of agents) {
      for (const { slot } of workers) this.tasksByWorker.set(nameOf({ agent: name, slot }), 0);
    }
  }

  /** Whether the whole tree was read. Files that do not parse are a finding, not a fault of the run. */
  get complete(): boolean {
    return this.others.total === 0;
  }

  addDirectory(links: number): void {
    this.totals.directories++;
    this.totals.links += links;
  }

  addFile({ before, after }: { before: number; after: number }): void {
    this.totals.files++;
    this.totals.before += before;
    this.totals.after += after;
  }

  addFailure({ task, worker, cause, message }: TaskError): void {
    const path = relative(this.tree, String(task.args[0])) || '.';
    const failures = cause instanceof SyntaxError ? this.unparsed : this.others;
    failures.add(path, cause instanceof Error ? cause.message : message);
    if (worker) this.countTask(worker);
  }

  countTask(worker: WorkerInfo): void {
    const name = nameOf(worker);
    this.tasksByWorker.set(name, (this.tasksByWorker.get(name) ?? 0) + 1);
  }

  text(): string {
    const { directories, links, files, before, after } = this.totals;
    const saved = before - after;
    const percent = before === 0 ? 0 : Math.round((100 * saved) / before);
    const tasks = [...this.tasksByWorker].map(([name, total]) => `${name}: ${count(total)}`).sort();
    return [
      row('Files', `${count(files)} minified`),
      row('Bytes saved', `${count(saved)} of ${count(before)} (${percent}%)`),
      row('Directories', `${count(directories)}${links > 0 ? ` (links not followed: ${count(links)})` : ''}`),
      row('Failures', count(this.unparsed.total + this.others.total)),
      ...tasks.map((text, index) => row(index === 0 ? 'Tasks' : '', text)),
      row('Time', `${((performance.now() - this.startedAtMs) / 1000).toFixed(1)} s`),
      ...this.unparsed.lines('Did not parse:'),
      ...this.others.lines('Could not be processed:'),
    ].join('\n');
  }
}
