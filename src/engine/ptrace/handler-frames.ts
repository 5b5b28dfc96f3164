// A thread's registers and its signal mask are set by two calls. If dumptop dies between them, a signal handler can begin
// on top of the stub. While it runs the thread looks released, and yet it would return to the stub and wait for ever.
import { constants } from 'node:os';
import type { Registers } from '../../arch/cpu.ts';
import { cpu } from '../../arch/index.ts';
import { readAreas } from '../../proc/smaps.ts';
import { readU64 } from '../../sys/u64.ts';
import { UnreachablePage } from '../memory.ts';
import type { Attachment } from './attach.ts';
import type { ThreadState } from './engine-data.ts';
import { ERESTART_RESTARTBLOCK, ERESTARTNOHAND } from './interruption.ts';
import { getRegisters } from './ptrace.ts';

/** How much stack a handler is taken to use, at most. */
const SEARCH_BYTES = 2 ** 20;
const WORD_BYTES = 8;
const ERESTARTSYS = -512;
const ERESTARTNOINTR = -513;

/** The kernel settles an interrupted call before a handler begins, and not when it returns. */
function afterHandler(registers: Registers): Registers {
  const { isInCall, result } = registers;
  if (isInCall && [ERESTARTSYS, ERESTARTNOINTR].includes(result)) return registers.beforeCall();
  if (isInCall && [ERESTARTNOHAND, ERESTART_RESTARTBLOCK].includes(result))
    return registers.withResult(-constants.errno.EINTR);
  return registers;
}

function redirectFrames(
  { memory, slot }: Attachment,
  start: number,
  end: number,
  states: readonly ThreadState[],
): void {
  const { bytes, pcAt, decode, encode } = cpu().signalContext;
  const stack = Buffer.alloc(end - start);
  try {
    memory.peek(start, stack);
  } catch (error) {
    // A stack ends at a guard page, and what lies before it has been read.
    if (!(error instanceof UnreachablePage)) throw error;
  }
  for (let at = 0; at + bytes <= stack.length; at += WORD_BYTES) {
    if (!slot.holds(readU64(stack, at + pcAt))) continue;
    const found = decode(stack.subarray(at, at + bytes));
    const own = states[found.ticket]?.registers;
    if (own?.sp === found.sp) memory.poke(start + at, encode(afterHandler(own)));
  }
}

/** Makes each handler of these threads that would return to the stub return to the program instead. */
export function redirectHandlers(attachment: Attachment, tids: number[], states: readonly ThreadState[]): void {
  if (tids.length === 0) return;
  const areas = readAreas(attachment.tid);
  for (const tid of tids) {
    const { sp } = getRegisters(tid);
    const start = sp - (sp % WORD_BYTES);
    const area = areas.find((each) => each.start <= sp && sp < each.end);
    if (area) redirectFrames(attachment, start, Math.min(area.end, start + SEARCH_BYTES), states);
  }
}
