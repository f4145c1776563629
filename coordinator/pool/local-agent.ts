import { createLocalAgent, type LocalAgentOptions } from '../../agent/local.js';
import type { Welcome } from '../../shared/protocol/messages.js';
import type { Scheduler } from '../scheduler/scheduler.js';

/**
 * Joins the local workers' agent to the scheduler. Packets pass by reference, and neither side does more with
 * one than to take it in. Resolves when the run is over and those workers are gone.
 */
export function joinLocalAgent(
  scheduler: Scheduler,
  options: Omit<LocalAgentOptions, 'onFinished'>,
): Promise<void> {
  return new Promise((onFinished) => {
    const agent = createLocalAgent({ ...options, onFinished });
    const peer = scheduler.greet(agent.hello(), {
      local: true,
      welcome: (welcome: Welcome) =>
        agent.welcomed(welcome, { send: (packet) => peer && scheduler.receive(peer, packet) }),
      send: (packet) => agent.receive(packet),
      hurry: () => {},
      close: () => agent.endRun(),
    });
  });
}
