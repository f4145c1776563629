// Which section of a journal a pool continues.
import type { Contents, Section } from './contents.js';
import { INHERITED, type PoolFacts } from './format.js';
import { KeyTable } from './key-table.js';

/** A pool, as it introduces itself to a journal. */
export interface Applicant extends Pick<PoolFacts, 'name' | 'module' | 'data'> {
  /** Equal for pools that a program creates in the same way. Never stored. */
  readonly recipe: string;
  /** Whether the program named the journal itself, and so means to continue when it creates a closed pool again. */
  readonly resumes: boolean;
}

/** A section that a pool of this program has or had. */
export interface Seat {
  readonly number: number;
  readonly recipe: string;
  open: boolean;
  /** Whether a task was submitted. */
  used: boolean;
}

/** What a program has done with one journal. It outlasts the pools, since the next must not get their results. */
export class Seats {
  private readonly seats: Seat[] = [];
  /** For each inherited key, 1 plus the index in `heirs` of the first fingerprint that asked for it. */
  private readonly claims = new KeyTable(32);
  private readonly heirs: string[] = [];

  take(contents: Contents, pool: Applicant): Seat {
    let seat = this.seats.find(
      ({ recipe, open, used }) => recipe === pool.recipe && !open && (pool.resumes || !used),
    );
    if (!seat) {
      const free = [...contents.sections.values()]
        .filter(({ number }) => number !== INHERITED && !this.seats.some((taken) => taken.number === number))
        .sort((a, b) => a.number - b.number);
      const last = [...contents.sections.keys()].reduce((a, b) => Math.max(a, b), INHERITED);
      seat = { number: choose(free, pool)?.number ?? last + 1, recipe: pool.recipe, open: true, used: false };
      this.seats.push(seat);
    }
    seat.open = true;
    return seat;
  }

  /**
   * Format 1 did not say whose a result is. It is that of the first pool to submit the task, since that one ran it.
   * Pools with the same code and data may share it.
   */
  inherits(key: string, fingerprint: string): boolean {
    if (!this.heirs.includes(fingerprint)) this.heirs.push(fingerprint);
    const heir = this.heirs.indexOf(fingerprint) + 1;
    return [0, heir].includes(this.claims.update(key, (first) => first || heir));
  }
}

/** By name, and then by order. But the likest goes first, since a program may skip a stage that it has finished. */
function choose(free: Section[], { name, module, data }: Applicant): Section | undefined {
  const isSame = ({ facts }: Section): boolean => facts?.module === module && facts.data === data;
  const namesakes = free.filter(({ facts }) => facts && facts.name === name);
  return (
    namesakes.find(isSame) ??
    namesakes.find(({ facts }) => facts?.module === module) ??
    namesakes[0] ??
    // The pool has been given its name since the last start.
    free.find((section) => section.facts?.name === undefined && isSame(section))
  );
}
