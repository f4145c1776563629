import type { Need, Supply } from '../../shared/resources.js';
import type { RoomUser, Tenant } from '../core/share.js';
import { type Lease, leaseFor } from './space.js';

/** A worker that another pool waits for first gets a turn of this long, or of this many times its set-up. */
const TURN_MS = 2000;
const SETUPS_PER_TURN = 5;
/** A pool is not idle before its coordinator has had the time to send more. */
const IDLE_MS = 750;
const WARNING_MS = 10_000;

/** One pool's memory and GPUs. */
export class RoomAccount {
  readonly leases = new Map<RoomUser, Lease>();
  /** While it has tasks that cannot run without another worker. */
  starvedSince: number | undefined;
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

  constructor(private readonly supply: Supply) {}

  offer(account: RoomAccount): Lease | undefined {
    const holders = this.holders();
    const first = this.firstStarved(holders);
    const competes = (key: 'memoryMb' | 'gpus'): boolean =>
      account.need[key] > 0 && (first?.need[key] ?? 0) > 0;
    if (first !== account && (competes('memoryMb') || competes('gpus'))) return undefined;
    return this.fits(account, holders);
  }

  /** Notes whether the pool is starved, and if it is the first such, makes room for it. */
  review(account: RoomAccount, now: number): void {
    const { tenant, leases } = account;
    if (account.isBusy()) account.busyAt = now;
    const hasNone = leases.size === 0 && (tenant.hasBacklog || tenant.offersElsewhere);
    const starved = hasNone || tenant.slots.some((slot) => slot.awaited);
    account.starvedSince = starved ? (account.starvedSince ?? now) : undefined;
    if (account.starvedSince === undefined) return;
    const holders = this.holders();
    if (this.firstStarved(holders) === account)
      for (const { user } of this.victims(account, holders, now)) user.vacate();
    else if (!account.warned && now - account.starvedSince >= WARNING_MS && !this.canHope(account, holders)) {
      account.warned = true;
      tenant.warn(
        'has no memory or GPU left for this pool: workers of other pools hold it, and are kept for their addressed state. Close those pools, or add an agent.',
      );
    }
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
      holders.filter(
        (holder) => !holder.user.vacating && (holder.account === account || holder.user.addressed),
      ),
    );
  }

  private firstStarved(holders: readonly Holder[]): RoomAccount | undefined {
    return [...this.accounts]
      .filter((account) => account.starvedSince !== undefined && this.canHope(account, holders))
      .sort((a, b) => (a.starvedSince ?? 0) - (b.starvedSince ?? 0))[0];
  }

  /** The fewest that make room for one worker. None, if they are not all due yet. */
  private victims(starved: RoomAccount, holders: readonly Holder[], now: number): Holder[] {
    const staying = new Set(holders.filter(({ user }) => !user.vacating));
    const fits = (): boolean => !!this.fits(starved, [...staying]);
    const isDue = ({ account, user: { tenure, addressed } }: Holder): boolean => {
      if (account === starved || !tenure || addressed) return false;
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
        Number(a.isBusy()) - Number(b.isBusy()) || b.leases.size - a.leases.size,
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
