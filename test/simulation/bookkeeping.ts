// What must add up inside the scheduler and the agent after each of their steps.
import type { Agent } from '../../agent/core/agent.js';
import type { Scheduler } from '../../coordinator/scheduler/scheduler.js';
import type { TaskRecord } from '../../coordinator/scheduler/task-record.js';
import { checkFetchedAhead } from './files.js';
import { HEAVY_BYTES, type Scenario } from './scenario.js';
import { demand } from './violation.js';

const hadWaiter = new WeakSet<object>();

const MIB = 1024 * 1024;

/** Without heavy values, only a leak reaches this. With them, each lane may add one to what stops new work. */
function backlogLimit({ heavy, concurrency }: Scenario, workers: number): number {
  return MIB / 8 + (heavy ? 64 * MIB + (1 + workers * concurrency) * HEAVY_BYTES : 0);
}

export function checkScheduler(
  { fleet }: Scheduler,
  open: ReadonlyMap<TaskRecord, unknown>,
  scenario: Scenario,
): void {
  const waiting = new Map<TaskRecord['queue'], number>();
  for (const task of open.keys()) {
    const { state, queue, agent, ticket } = task;
    const what = () => `${task.spec.name} is ${state}, but not where that says`;
    if (state === 'assigned')
      demand(agent?.state !== 'gone' && agent?.tickets.get(ticket) === task, 'bookkeeping', what);
    demand((state === 'queued') === (queue !== undefined), 'bookkeeping', what);
    if (queue) waiting.set(queue, (waiting.get(queue) ?? 0) + 1);
  }
  for (const [queue, count] of waiting)
    demand(queue?.size === count, 'bookkeeping', () => `a queue of ${count} tasks has size ${queue?.size}`);

  let workers = 0;
  let ready = 0;
  for (const agent of fleet.agents.values()) {
    const what = () => `the sums of ${agent.hello.name}`;
    let { load, bytes } = agent;
    let placed = 0;
    for (const task of agent.tickets.values()) {
      bytes -= task.args.length;
      if (agent.waiting.has(task)) continue;
      if (!task.placedOn) load--;
      else if (task.placedOn.state !== 'stopped') placed++;
    }
    for (const worker of agent.workers) {
      placed -= worker.assigned;
      workers++;
      if (worker.state === 'ready') ready++;
      demand(
        worker.waiting === [...agent.waiting.values()].filter((each) => each === worker).length,
        'bookkeeping',
        what,
      );
      demand(worker.assigned <= scenario.concurrency + 256, 'bounded queues', what);
    }
    demand(load === 0 && bytes === 0 && placed === 0, 'bookkeeping', what);
    demand(!agent.exclusive || agent.tickets.size === 1, 'suspects run alone', what);
    demand(scenario.heavy || agent.session.backlogBytes < backlogLimit(scenario, 0), 'bounded queues', what);
  }
  const { census } = fleet;
  const counted = census.lazy + census.starting + census.ready + census.retiring + census.failed;
  demand(counted === workers && fleet.workers.size === workers && census.ready === ready, 'bookkeeping', () =>
    JSON.stringify(census),
  );
}

export function checkAgent({ current }: Agent, scenario: Scenario, now: number): void {
  if (!current) return;
  const { concurrency } = scenario;
  const { slots, queue, outbox, pacing, staging } = current.dispatcher;
  if (queue.size > slots.length && staging.fetches.earlyTasks(1, 1) > 0)
    checkFetchedAhead(current.dispatcher, concurrency);
  const what = () => `in session ${current.welcome.session}`;
  demand((outbox.session?.backlogBytes ?? 0) < backlogLimit(scenario, slots.length), 'bounded queues', what);
  if (concurrency === 1)
    demand(
      queue.size <=
        slots.length * (1 + 2 * (pacing.earlyTasks(1) + staging.fetches.earlyTasks(1, pacing.meanMs))),
      'bounded queues',
      what,
    );
  for (const { worker } of slots) {
    const tasks = worker?.workload.tasks ?? [];
    // A task that has long waited on a shared object may be waiting for a suspect, so the two may share.
    if (worker && tasks.some(({ openCalls, calledAt }) => openCalls > 0 && now - calledAt >= 1000))
      hadWaiter.add(worker);
    if (!worker || concurrency === 1 || tasks.length < 2) continue;
    demand(tasks.length <= concurrency, 'bounded queues', what);
    demand(hadWaiter.has(worker) || !tasks.some(({ attempt }) => attempt.alone), 'suspects run alone', what);
  }
}
