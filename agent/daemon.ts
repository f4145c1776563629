import type { PoolList } from '../shared/wire/frames.js';
import { Member, type MemberOptions } from './member.js';

/** Serves every pool at one address, program after program, with a `Member` for each. */
export class Daemon {
  private readonly options: MemberOptions;
  /** Also those whose workers are still stopping. */
  private readonly members = new Set<Member>();
  /** The program whose pools it takes. With `once`, only a restart on the journal can change it. */
  private program: string | undefined;
  private leaving = false;
  private failure: unknown;
  private onEmpty: (() => void) | undefined;

  constructor(options: MemberOptions) {
    this.options = options;
  }

  /** Resolves when it has left or, with `once`, no pool of its program is left, and its workers are gone. */
  async serve(): Promise<void> {
    const keepAlive = setInterval(() => {}, 3_600_000);
    await new Promise<void>((resolve) => {
      this.onEmpty = resolve;
      this.add('');
    });
    clearInterval(keepAlive);
    if (this.failure) throw this.failure;
  }

  leave(): void {
    this.leaving = true;
    for (const { agent } of this.members) agent.leave();
  }

  private add(pool: string): void {
    const member: Member = new Member(this.options, pool, (pools) => this.follow(member, pools));
    this.members.add(member);
    void member
      .serve()
      .catch((error: unknown) => {
        this.failure = error;
        member.agent.leave();
      })
      .then(() => {
        this.members.delete(member);
        if (this.members.size === 0) this.onEmpty?.();
      });
  }

  /** Acts on the list that `member` was sent. */
  private follow(member: Member, { program, names }: PoolList): void {
    const { once } = this.options;
    const { agent } = member;
    if (this.leaving) return;
    if (agent.current) member.pool ||= names[0] ?? '';
    if (agent.current || !once) this.program = program;
    const wanted = program === this.program ? names : [];
    const others = [...this.members].filter((each) => each !== member && each.agent.wantsConnection);
    const unserved = wanted.filter((name) => !others.some(({ pool }) => pool === name));

    if (agent.wantsConnection && !agent.current && !wanted.includes(member.pool)) {
      // The last one stays, to wait for whatever comes next.
      const stays = others.length === 0 && !(once && this.program);
      if (stays) member.pool = unserved[0] ?? '';
      else agent.leave();
    }
    for (const name of unserved) if (name !== member.pool || !agent.wantsConnection) this.add(name);
  }
}
