import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { UsageError } from '../../shared/usage-error.js';

const SECRET_VARIABLE = 'WARMPOOL_DASHBOARD_SECRET';
const MIN_SECRET_LENGTH = 16;
const LOOPBACK_ADDRESS = /^(?:(?:::ffff:)?127(?:\.\d{1,3}){3}|::1)$/;
const HOST_HEADER = /^(?:\[([^\]]+)\]|([^:]+))(?::\d+)?$/;

/** The secret that the user chose, if any. */
export function chosenSecret(token: string | undefined): string | undefined {
  const secret = process.env[SECRET_VARIABLE]?.trim();
  if (!secret) return undefined;
  const advice = 'Make another with `warmpool token`, or unset it to get a random one.';
  if (secret === token?.trim()) {
    throw new UsageError(
      `${SECRET_VARIABLE} is the cluster's token, which must not travel in a URL. ${advice}`,
    );
  }
  if (secret.length < MIN_SECRET_LENGTH) {
    throw new UsageError(`${SECRET_VARIABLE} has fewer than ${MIN_SECRET_LENGTH} characters. ${advice}`);
  }
  return secret;
}

/** Who may see what. */
export class Access {
  readonly secret: string | undefined;
  private readonly onLoopback: boolean;

  /** `host` is what the user asked for, and `boundAddress` what that turned out to be. */
  constructor(
    private readonly host: string,
    boundAddress: string,
    chosen: string | undefined,
  ) {
    this.onLoopback = LOOPBACK_ADDRESS.test(boundAddress);
    this.secret = chosen ?? (this.onLoopback ? undefined : randomBytes(24).toString('base64url'));
  }

  /** Keeps out web sites that point their own name at loopback. Any port passes, since tunnels change it. */
  acceptsHost(header: string | undefined): boolean {
    if (!this.onLoopback) return true;
    const [, bracketed, plain] = HOST_HEADER.exec(header?.toLowerCase() ?? '') ?? [];
    const name = bracketed ?? plain ?? '';
    return name === 'localhost' || name === this.host.toLowerCase() || LOOPBACK_ADDRESS.test(name);
  }

  acceptsSecret(given: string | null): boolean {
    return this.secret === undefined || timingSafeEqual(digest(given ?? ''), digest(this.secret));
  }
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
