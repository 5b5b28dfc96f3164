// The results by which the kernel tells itself how to go on with a system call that a stop or a signal has interrupted.
import { constants } from 'node:os';
import type { Registers } from './cpu.ts';

export const EINTR = -constants.errno.EINTR;
/** The kernel makes the call again, unless a handler without SA_RESTART runs first. */
export const ERESTARTSYS = -512;
/** The kernel makes the call again. */
export const ERESTARTNOINTR = -513;
/** The kernel makes the call again, unless a signal handler runs first. */
export const ERESTARTNOHAND = -514;
/** The kernel goes on with the sleep through restart_syscall. */
export const ERESTART_RESTARTBLOCK = -516;

export const RESTARTS: readonly number[] = [ERESTARTSYS, ERESTARTNOINTR, ERESTARTNOHAND, ERESTART_RESTARTBLOCK];

/** What the kernel makes of a stopped thread's registers as it lets the thread go, if no handler runs. */
export function afterStop(registers: Registers): Registers {
  const { isInCall, result } = registers;
  if (!isInCall || !RESTARTS.includes(result)) return registers;
  return registers.beforeCall(result === ERESTART_RESTARTBLOCK ? 'restart_syscall' : undefined);
}

/** The same if one does: the kernel settles the call before the handler begins, and not when it returns. */
export function afterHandler(registers: Registers): Registers {
  const { isInCall, result } = registers;
  if (!isInCall || !RESTARTS.includes(result)) return registers;
  return result === ERESTARTSYS || result === ERESTARTNOINTR ? registers.beforeCall() : registers.withResult(EINTR);
}
