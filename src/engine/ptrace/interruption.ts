// Stopping a thread interrupts its system call. It must not notice.
import type { Registers, SyscallName } from '../../arch/cpu.ts';
import { copyDescriptor } from '../../sys/descriptors.ts';
import { bind } from '../../sys/libc.ts';
import { getRegisters, setRegisters } from './ptrace.ts';
import { allowsRestart } from './seccomp.ts';

const EINTR = -4;
/** The kernel makes the call again, unless a handler without SA_RESTART runs first. */
export const ERESTARTSYS = -512;
/** The kernel makes the call again. */
export const ERESTARTNOINTR = -513;
/** The kernel makes the call again, unless a signal handler runs first. */
export const ERESTARTNOHAND = -514;
/** The kernel goes on with the sleep through restart_syscall. */
export const ERESTART_RESTARTBLOCK = -516;

const SOL_SOCKET = 1;
const SO_ERROR = 4;
const MSG_DONTWAIT_OR_WAITFORONE = 0x10040;
const getsockopt = bind('int getsockopt(int, int, int, void *, void *)');

/** Calls that may fail with EINTR after any stop, having done nothing. See signal(7). */
const FAILS_AFTER_STOP = new Set<SyscallName | undefined>([
  'accept',
  'accept4',
  'connect',
  'epoll_pwait',
  'epoll_pwait2',
  'epoll_wait',
  'io_getevents',
  'io_uring_enter',
  'ppoll',
  'pselect6',
  'read',
  'readv',
  'recvfrom',
  'recvmmsg',
  'recvmsg',
  'rt_sigtimedwait',
  'select',
  'semop',
  'semtimedop',
  'sendfile',
  'sendmmsg',
  'sendmsg',
  'sendto',
  'splice',
  'write',
  'writev',
]);

/**
 * A recvmmsg that is interrupted returns the messages that it has, and leaves the kernel's own code for the
 * interruption as the socket's error. Reading that error clears it.
 */
function clearBatchError(pid: number, tid: number, { call, result }: Registers): void {
  const [fd = -1, , wanted = 0, flags = 0] = call?.args ?? [];
  if (call?.name !== 'recvmmsg' || result <= 0 || result >= wanted || flags & MSG_DONTWAIT_OR_WAITFORONE) return;
  using socket = copyDescriptor(pid, tid, fd);
  if (socket) getsockopt()(socket.fd, SOL_SOCKET, SO_ERROR, Int32Array.of(0), Int32Array.of(4));
}

/**
 * Makes a call that the stop has broken start again, as if nothing had happened. So does a sleep whose own way to go on
 * would be fatal: this can't wait, because a refusal lets the thread go too.
 */
export function hideInterruption(pid: number, tid: number): void {
  const registers = getRegisters(tid);
  const { isInCall, result, pc } = registers;
  if (!isInCall) return;
  const wouldFail = result === EINTR && FAILS_AFTER_STOP.has(registers.call?.name);
  if (wouldFail || (result === ERESTART_RESTARTBLOCK && !allowsRestart(tid, pc)))
    setRegisters(tid, registers.withResult(ERESTARTNOHAND));
  else if (result > 0) clearBatchError(pid, tid, registers);
}

/** What the kernel makes of a stopped thread's registers as it lets the thread go, if no handler runs. */
export function afterStop(registers: Registers): Registers {
  const { isInCall, result } = registers;
  if (isInCall && [ERESTARTSYS, ERESTARTNOINTR, ERESTARTNOHAND].includes(result)) return registers.beforeCall();
  return isInCall && result === ERESTART_RESTARTBLOCK ? registers.beforeCall('restart_syscall') : registers;
}
