import { Failure } from '../errors.ts';
import { readText } from '../proc/read.ts';
import { CAP_SYS_PTRACE, hasCapability } from '../proc/status.ts';
import type { Target } from '../proc/target.ts';

/** 0 where Yama is off. */
export function yamaScope(): number {
  return Number(readText('/proc/sys/kernel/yama/ptrace_scope') ?? 0);
}

/** What stands between this user and their own processes, if anything does. */
export function findBarrier(): Failure | undefined {
  const scope = yamaScope();
  if (scope >= 3) {
    return new Failure('permission', 'Yama forbids all tracing (ptrace_scope is 3)', 'Only a reboot lowers it.');
  }
  if (hasCapability(CAP_SYS_PTRACE)) return undefined;
  if (scope === 2) {
    return new Failure('permission', 'Yama allows only root to trace (ptrace_scope is 2)', 'Run dumptop with sudo.');
  }
  if (scope === 1) {
    return new Failure(
      'permission',
      'Yama allows only a parent to trace a process (ptrace_scope is 1)',
      'Run dumptop with sudo, or start the job with `dumptop run -- COMMAND`.',
    );
  }
  return undefined;
}

/** Says why the kernel refused access to a process. */
export function explainDenial(target: Target): Failure {
  const uid = process.geteuid?.();
  const capable = hasCapability(CAP_SYS_PTRACE);
  const asRoot = uid === 0 ? 'In a container, add it with --cap-add SYS_PTRACE.' : 'Run dumptop with sudo.';
  if (!capable && target.uid !== uid) {
    const cause = uid === 0 ? ', and dumptop lacks CAP_SYS_PTRACE' : '';
    return new Failure('permission', `it belongs to another user (uid ${target.uid})${cause}`, asRoot);
  }
  const barrier = findBarrier();
  if (barrier) return barrier;
  return capable
    ? new Failure('permission', 'a security policy or a seccomp filter forbids tracing it')
    : new Failure('permission', 'it is setuid or has made itself undumpable, so it needs CAP_SYS_PTRACE', asRoot);
}
