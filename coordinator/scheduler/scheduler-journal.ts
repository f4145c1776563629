import type { Journal } from '../journal/journal.js';

/** The journal, as far as the scheduler uses it. Writes return at once. */
export type SchedulerJournal = Pick<
  Journal,
  | 'roster'
  | 'find'
  | 'worker'
  | 'putResult'
  | 'markStarted'
  | 'clearStarted'
  | 'enrol'
  | 'dismiss'
  | 'afterSync'
  | 'backlogBytes'
>;
