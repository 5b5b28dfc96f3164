import { constants } from 'node:os';
import { Failure, type FailureKind, toFailure } from '../../errors.ts';
import { isFrozen } from '../../proc/freezer.ts';
import { findLiveThread } from '../../proc/stat.ts';
import type { Target } from '../../proc/target.ts';
import { LeftToPtrace } from '../engine.ts';
import { findObstacle } from '../refusals.ts';
import { explainDenial } from '../rights.ts';

const { errno } = constants;
/** Node has no name for it. */
const EUSERS = 87;
const SEE_LOG = '`dmesg` has the details.';

const MEANINGS = new Map<number, readonly [FailureKind, string, string?]>([
  [errno.ENOENT, ['not-found', 'it has ended']],
  [errno.ESRCH, ['not-found', 'it has ended, or called exec']],
  [errno.EPERM, ['refused', 'one of its threads is being traced']],
  [errno.EBUSY, ['refused', 'another program is holding it', '/proc/dumps lists what the module holds.']],
  [errno.ENOEXEC, ['refused', 'it is a 32-bit process']],
  [EUSERS, ['refused', 'it shares its address space with another process, a device or a virtual machine']],
  [errno.EINPROGRESS, ['refused', 'it has io_uring or AIO requests in flight, or a polling thread', SEE_LOG]],
  [errno.EDEADLK, ['refused', 'it serves a file that dumptop writes to', 'Choose another place with --output.']],
  [errno.E2BIG, ['refused', 'it has more areas than an image can list']],
  [errno.ETIMEDOUT, ['refused', 'one of its threads is in uninterruptible sleep', 'Try again later.']],
  [errno.ESTALE, ['failed', 'it was resumed, or called exec, meanwhile']],
  [errno.ENOMEM, ['no-room', 'there is not enough memory', 'Free some, or raise the limit of its cgroup.']],
  [errno.EBADMSG, ['bad-image', 'the image is damaged', SEE_LOG]],
]);

/** A frozen thread never takes up the module's work, and spins on being asked to, until it is thawed. */
export function findFrozenRefusal({ pid }: Target): Failure | undefined {
  if (!isFrozen(findLiveThread(pid) ?? pid)) return undefined;
  return new LeftToPtrace('refused', "its cgroup is frozen, so the module can't hold it", 'Use --engine ptrace.');
}

/** Says what an error from /proc/dump/PID means. */
export function explainError(error: unknown, target: Target): Failure {
  const number = -((error as NodeJS.ErrnoException).errno ?? 0);
  if (number === errno.EACCES) return explainDenial(target);
  const obstacle = number === errno.EPERM || number === errno.ETIMEDOUT ? findObstacle(target) : undefined;
  const frozen = number === errno.ETIMEDOUT ? findFrozenRefusal(target) : undefined;
  const meaning = MEANINGS.get(number);
  // The module can't tell a poll from a read, nor wait for one.
  if (meaning && number === errno.EINPROGRESS) return new LeftToPtrace(...meaning);
  return obstacle ?? frozen ?? (meaning ? new Failure(...meaning) : toFailure(error));
}
