import { fit, type Need, type Supply } from '../../shared/resources.js';
import type { CoreUser, RoomUser, Share, SharedMachine, Tenant } from '../core/share.js';
import { CoreAccount, Cores } from './cores.js';
import { Room, RoomAccount } from './room.js';

/** Turns end and tasks turn out to be waiting without any event, so a pool that waits looks again this often. */
const RECHECK_MS = 250;
/** What a coordinator gets, beyond the round trip, to follow a result with the next task. */
const ANSWER_MS = 10;
const NO_GPUS: readonly string[] = [];

/** One machine's cores, memory and GPUs, shared by all the pools that an agent serves. Does no I/O. */
export class Sharing implements SharedMachine {
  readonly cores: Cores;
  readonly room: Room;
  readonly shares = new Set<PoolShare>();

  constructor(readonly supply: Supply) {
    this.cores = new Cores(supply.cores);
    this.room = new Room(supply);
  }

  join(need: Need, tenant: Tenant): Share {
    return new PoolShare(this, need, tenant);
  }

  wakeAllBut(share: PoolShare): void {
    for (const other of this.shares) if (other !== share) other.tenant.wake();
  }
}

class PoolShare implements Share {
  readonly workers: number;
  readonly misfit: string;
  readonly cores: CoreAccount;
  /** Undefined for a pool that asks for neither memory nor GPUs. */
  private readonly room: RoomAccount | undefined;
  private recheckAt = Infinity;
  private expectsUntil = 0;

  constructor(
    private readonly machine: Sharing,
    need: Need,
    readonly tenant: Tenant,
  ) {
    ({ workers: this.workers, misfit: this.misfit } = fit(need, machine.supply));
    this.cores = new CoreAccount(need.cpus);
    if (need.memoryMb > 0 || need.gpus > 0) {
      this.room = new RoomAccount(need, tenant, () => tenant.hasBacklog || this.cores.users.size > 0);
      machine.room.accounts.add(this.room);
    }
    machine.cores.accounts.add(this.cores);
    machine.shares.add(this);
  }

  get blocked(): boolean {
    return this.cores.refused || this.room?.starvedSince !== undefined;
  }

  get holdsRoom(): boolean {
    return (this.room?.leases.size ?? 0) > 0;
  }

  begin(now: number): void {
    const { cores, machine, tenant } = this;
    machine.cores.charge(now);
    for (const user of cores.users) {
      if (user.computes(now)) continue;
      cores.users.delete(user);
      if (machine.shares.size === 1) continue;
      // Otherwise it would lose its turn after every task, and a pool of longer ones would get more.
      cores.expecting = true;
      this.expectsUntil = now + 1.5 * tenant.roundTripMs + ANSWER_MS;
    }
    cores.expecting =
      cores.waiting && (tenant.offersElsewhere || (cores.expecting && now < this.expectsUntil));
    cores.refused = false;
  }

  takeCores(user: CoreUser, now: number): boolean {
    return this.machine.cores.take(this.cores, user, now);
  }

  spareCores(): number {
    return this.machine.cores.spare(this.cores);
  }

  hasRoom(): boolean {
    return !this.room || this.machine.room.offer(this.room) !== undefined;
  }

  takeRoom(user: RoomUser): readonly string[] | undefined {
    const { room, machine } = this;
    if (!room) return NO_GPUS;
    const lease = machine.room.take(room, user);
    if (!lease) return undefined;
    if (room.starvedSince !== undefined) machine.wakeAllBut(this);
    room.starvedSince = undefined;
    return lease.devices;
  }

  freeRoom(user: RoomUser): void {
    if (this.room?.leases.delete(user)) this.machine.wakeAllBut(this);
  }

  end(now: number): number {
    const { machine, room } = this;
    if (machine.shares.size === 1 && !this.blocked) return Infinity;
    const starvedSince = room?.starvedSince;
    if (room) machine.room.review(room, now);
    const due = now >= this.recheckAt;
    if (due || room?.starvedSince !== starvedSince) machine.wakeAllBut(this);
    for (const share of machine.shares)
      if (share.cores.refused && share.spareCores() > 0) share.tenant.wake();
    if (!this.blocked && !this.tenant.offersElsewhere) this.recheckAt = Infinity;
    else if (due || this.recheckAt === Infinity) this.recheckAt = now + RECHECK_MS;
    return Math.min(
      this.recheckAt,
      this.cores.expecting && now < this.expectsUntil ? this.expectsUntil : Infinity,
    );
  }

  close(): void {
    const { machine, room } = this;
    if (!machine.shares.delete(this)) return;
    machine.cores.accounts.delete(this.cores);
    if (room) machine.room.accounts.delete(room);
    machine.wakeAllBut(this);
  }
}
