import type { Need, Supply } from '../../shared/resources.js';
import type { RoomUser, Tenant } from '../core/share.js';
import { type Lease, leaseFor } from './space.js';

/** A worker that another pool waits for first gets a turn of this long, or of this many times its set-up. */
const TURN_MS = 2000;
const SETUPS_PER_TURN = 5;
/** A pool is not idle before its coordinator has had the time to send more. */
const IDLE_MS = 750;
const PATIENCE_MS = 10_000;
const FULL =
  'has no memory or GPU left for a worker of this pool: the workers that hold it have addressed state, or tasks that wait for others';

/** One pool's memory and GPUs. */
export class RoomAccount {
  readonly leases = new Map<RoomUser, Lease>();
  /** While it has tasks that cannot run without another worker. */
  starvedSince: number | undefined;
  /** Its slots that tasks are placed on and that have no worker, longest waiting first. */
  readonly awaited = new Set<RoomUser>();
  busyAt = 0;
  warned = false;

  constructor(
    readonly need: Need,
    readonly tenant: Tenant,
    readonly isBusy: () => boolean,
  ) {}
}

interface Holder {
  readonly account: RoomAccount;
  readonly user: RoomUser;
  readonly lease: Lease;
}

/** Gives memory and GPUs to whoever asks, except that a starved pool goes first, and has others' workers retired for it. */
export class Room {
  readonly accounts = new Set<RoomAccount>();
  /** Of the latest review. */
  private now = 0;

  constructor(private readonly supply: Supply) {}

  offer(account: RoomAccount): Lease | undefined {
    const holders = this.holders();
    const first = this.firstStarved(holders);
    const competes = (key: 'memoryMb' | 'gpus'): boolean =>
      account.need[key] > 0 && (first?.need[key] ?? 0) > 0;
    if (first !== account && (competes('memoryMb') || competes('gpus'))) return undefined;
    return this.fits(account, holders);
  }

  /** The last room goes to the slot that has been awaited longest, and not back to the one that was emptied for it. */
  take(account: RoomAccount, user: RoomUser): Lease | undefined {
    const lease = this.offer(account);
    if (!lease) return undefined;
    const first = [...account.awaited].find(({ awaited }) => awaited) ?? user;
    if (first !== user && !this.fits(account, [...this.holders(), { account, user, lease }]))
      return undefined;
    account.awaited.delete(user);
    account.leases.set(user, lease);
    return lease;
  }

  /** Notes whether the pool is starved, and if it is the first such, makes room for it. */
  review(account: RoomAccount, now: number): void {
    const { tenant, leases } = account;
    this.now = now;
    if (account.isBusy()) account.busyAt = now;
    const hasNone = leases.size === 0 && (tenant.hasBacklog || tenant.offersElsewhere);
    for (const slot of tenant.slots) account.awaited[slot.awaited ? 'add' : 'delete'](slot);
    const starved = hasNone || account.awaited.size > 0;
    account.starvedSince = starved ? (account.starvedSince ?? now) : undefined;
    if (account.starvedSince === undefined) return;
    const holders = this.holders();
    if (this.firstStarved(holders) === account)
      for (const { user } of this.victims(account, holders, now)) user.vacate();
    else if (now - account.starvedSince >= PATIENCE_MS && !this.canHope(account, holders))
      this.giveUp(account);
  }

  /** A pool without a worker waits for another to close. One that has some gets on with those. */
  private giveUp(account: RoomAccount): void {
    if (account.leases.size > 0) for (const slot of account.awaited) slot.fail(`its agent ${FULL}`);
    else if (!account.warned) account.tenant.warn(`${FULL}. Close their pools, or add an agent.`);
    account.warned ||= account.leases.size === 0;
  }

  private holders(): Holder[] {
    return [...this.accounts].flatMap((account) =>
      [...account.leases].map(([user, lease]) => ({ account, user, lease })),
    );
  }

  private fits({ need }: RoomAccount, holders: readonly Holder[]): Lease | undefined {
    return leaseFor(
      need,
      this.supply,
      holders.map(({ lease }) => lease),
    );
  }

  /** Whether a worker would fit once all that may be retired for it are gone. */
  private canHope(account: RoomAccount, holders: readonly Holder[]): boolean {
    return !!this.fits(
      account,
      holders.filter(({ user }) => (user.vacating ? this.isStuck(user) : user.addressed)),
    );
  }

  private isStuck({ lingersSince = Infinity }: RoomUser): boolean {
    return this.now - lingersSince >= PATIENCE_MS;
  }

  private firstStarved(holders: readonly Holder[]): RoomAccount | undefined {
    return [...this.accounts]
      .filter((account) => account.starvedSince !== undefined && this.canHope(account, holders))
      .sort((a, b) => (a.starvedSince ?? 0) - (b.starvedSince ?? 0))[0];
  }

  /** The fewest that make room for one worker. None, if they are not all due yet. */
  private victims(starved: RoomAccount, holders: readonly Holder[], now: number): Holder[] {
    const staying = new Set(holders.filter(({ user }) => !user.vacating || this.isStuck(user)));
    const fits = (): boolean => !!this.fits(starved, [...staying]);
    const isDue = ({ account, user: { tenure, addressed, vacating } }: Holder): boolean => {
      if (!tenure || addressed || vacating) return false;
      if (now - tenure.readyAt >= Math.max(TURN_MS, SETUPS_PER_TURN * tenure.setupMs)) return true;
      const idleMs = now - Math.max(account.busyAt, tenure.readyAt);
      // An idle pool has by then cost the other as much as starting again will cost it.
      if (!account.isBusy() && idleMs >= Math.max(IDLE_MS, tenure.setupMs)) return true;
      return (
        starved.leases.size === 0 && [...staying].filter((other) => other.account === account).length > 1
      );
    };
    const idleAndLargeFirst = [...staying].sort(
      ({ account: a }, { account: b }) =>
        Number(a === starved) - Number(b === starved) ||
        Number(a.isBusy()) - Number(b.isBusy()) ||
        b.leases.size - a.leases.size,
    );
    const victims = idleAndLargeFirst.filter((holder) => !fits() && isDue(holder) && staying.delete(holder));
    if (!fits()) return [];
    // One may hold nothing that was lacking.
    return victims.reverse().filter((holder) => {
      staying.add(holder);
      return !fits() && staying.delete(holder);
    });
  }
}
