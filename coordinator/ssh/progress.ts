import { say } from '../monitor/say.js';

const FIRST_MS = 2000;
const EVERY_MS = 5000;
const NAMED_HOSTS = 3;

interface Upload {
  readonly what: string;
  readonly host: string;
  readonly size: number;
  sent: number;
}

const uploads = new Set<Upload>();
let timer: NodeJS.Timeout | undefined;

/** One line for all hosts. */
function report(): void {
  const all = [...uploads];
  const hosts = all.map(({ host }) => host);
  const whats = new Set(all.map(({ what }) => what));
  const megabytes = (figure: 'size' | 'sent'): string =>
    (all.reduce((total, upload) => total + upload[figure], 0) / 1e6).toFixed(0);
  const where = hosts.length > NAMED_HOSTS ? `${hosts.length} hosts` : hosts.join(', ');
  say(`Installing ${[...whats].join(' and ')} on ${where}: ${megabytes('sent')} of ${megabytes('size')} MB`);
  timer = setTimeout(report, EVERY_MS).unref();
}

/** Says how far the installs on hosts have got, if they take long. */
export function showUpload(
  what: string,
  host: string,
  size: number,
): { update: (sent: number) => void; end: () => void } {
  const upload = { what, host, size, sent: 0 };
  if (uploads.size === 0) timer = setTimeout(report, FIRST_MS).unref();
  uploads.add(upload);
  return {
    update: (sent) => {
      upload.sent = sent;
    },
    end: () => {
      uploads.delete(upload);
      if (uploads.size === 0) clearTimeout(timer);
    },
  };
}
