// The kinds of descriptor whose events dumptop can notice on behalf of a dumped process.
//
// The list names what is known to be safe. To poll /proc/mounts or a pressure file takes the event away from its owner,
// a driver may answer for the calling thread alone, and a fanotify listener may be what the watcher itself waits for.
import { statfsSync } from 'node:fs';
import { identifyFile } from '../../proc/file-identity.ts';
import { unlessGone } from '../../proc/read.ts';

const KINDS = [
  ['socket', /^socket:/],
  ['pipe', /^pipe:/],
  ['terminal', /^\/dev\/(pts\/\d|tty|console$)/],
  ['device', /^\/dev\/(pts\/ptmx|ptmx|net\/tun$|input\/|hidraw|kmsg$)/],
  ['queue', /^anon_inode:inotify$/],
  ['event', /^(anon_inode:\[(eventfd|pidfd)\]$|pidfd:)/],
  ['ring', /^anon_inode:\[io_uring\]$/],
  ['signals', /^anon_inode:\[signalfd\]$/],
  ['timer', /^anon_inode:\[timerfd\]$/],
  ['epoll', /^anon_inode:\[eventpoll\]$/],
] as const;
export type DescriptorKind = (typeof KINDS)[number][0];

/** Those that carry input from elsewhere. */
export const INPUTS: readonly DescriptorKind[] = ['socket', 'pipe', 'terminal', 'device', 'queue'];
/** Those that an epoll set of dumptop's listens to. Signals and timers have watches of their own. */
export const POLLED: readonly DescriptorKind[] = [...INPUTS, 'event'];

const QUEUE_NAME = /^(\/dev\/mqueue)?\/[^/]+$/;
const MQUEUE_MAGIC = 0x19800202;
/** What a POSIX message queue gives as its size. */
const QUEUE_FILE_BYTES = 80;

/** `path` is the descriptor's entry in /proc, and `link` is what that points to. */
export function kindOf(path: string, link: string): DescriptorKind | undefined {
  const named = KINDS.find(([, pattern]) => pattern.test(link))?.[0];
  if (named || !link.startsWith('/')) return named;
  const file = identifyFile(path);
  if (file?.isFifo) return 'pipe';
  // statfs would wait for a hung server, so it only confirms.
  const mayBeQueue = file?.sizeBytes === QUEUE_FILE_BYTES && QUEUE_NAME.test(link);
  return mayBeQueue && unlessGone(() => statfsSync(path).type) === MQUEUE_MAGIC ? 'queue' : undefined;
}
