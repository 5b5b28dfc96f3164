// Stopping a thread interrupts its system call. It must not notice.
import type { Registers, SyscallName } from '../../../arch/cpu.ts';
import { cpu } from '../../../arch/index.ts';
import { EINTR, ERESTARTNOHAND } from '../../../arch/restart.ts';
import { readSignals } from '../../../proc/status.ts';
import { copyDescriptor } from '../../../sys/descriptors.ts';
import { bind } from '../../../sys/libc.ts';
import { allowsRestart } from '../checks/seccomp.ts';
import { getRegisters, setRegisters } from '../ptrace.ts';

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

/** The threads whose failed call has been made to start again, where the kernel will not undo that for a handler. */
const restarted = new Set<number>();

/**
 * Makes a call that the stop has broken start again, as if nothing had happened. So does a sleep whose own way to go on
 * would be fatal: this can't wait, because a refusal lets the thread go too.
 */
export function hideInterruption(pid: number, tid: number): void {
  const registers = getRegisters(tid);
  const { isInCall, result, pc, mayResumeSleep } = registers;
  if (!isInCall) return;
  const wouldFail = result === EINTR && FAILS_AFTER_STOP.has(registers.call?.name);
  if (wouldFail && cpu().settledCalls) restarted.add(tid);
  if (wouldFail || (mayResumeSleep && !allowsRestart(tid, pc))) setRegisters(tid, registers.withResult(ERESTARTNOHAND));
  else if (result > 0) clearBatchError(pid, tid, registers);
}

/** For a thread that is about to be let go: its call fails after all, if a signal with a handler has come meanwhile. */
export function showInterruption(tid: number): void {
  if (!restarted.delete(tid)) return;
  const registers = getRegisters(tid);
  const { pending = 0n, blocked = 0n, caught = 0n } = readSignals(tid) ?? {};
  if (registers.isInCall && registers.result === ERESTARTNOHAND && pending & caught & ~blocked)
    setRegisters(tid, registers.withResult(EINTR));
}
