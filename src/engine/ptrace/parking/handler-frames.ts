// A thread's registers and its signal mask are set by two calls. If dumptop dies between them, a signal handler can begin
// on top of the stub. While it runs the thread looks released, and yet it would return to the stub and wait for ever.
import { cpu } from '../../../arch/index.ts';
import { afterHandler } from '../../../arch/restart.ts';
import { readAreas } from '../../../proc/smaps.ts';
import { readU64 } from '../../../sys/u64.ts';
import { UnreachablePage } from '../../memory.ts';
import type { ThreadState } from '../engine-data.ts';
import type { Attachment } from '../holding/attach.ts';
import { getRegisters } from '../ptrace.ts';

/** How much stack a handler is taken to use, at most. */
const SEARCH_BYTES = 2 ** 20;
const WORD_BYTES = 8;

/** The part of each thread's stack where the frames of its running handlers are. */
export function* readStacks({ tid, memory }: Attachment, tids: readonly number[]): Generator<[number, Buffer]> {
  if (tids.length === 0) return;
  const areas = readAreas(tid);
  for (const { sp } of tids.map(getRegisters)) {
    const start = sp - (sp % WORD_BYTES);
    const area = areas.find((each) => each.start <= sp && sp < each.end);
    if (!area) continue;
    const stack = Buffer.alloc(Math.min(area.end - start, SEARCH_BYTES));
    try {
      memory.peek(start, stack);
    } catch (error) {
      // A stack ends at a guard page, and what lies before it has been read.
      if (!(error instanceof UnreachablePage)) throw error;
    }
    yield [start, stack];
  }
}

/** Makes each handler of these threads that would return to the stub return to the program instead. */
export function redirectHandlers(attachment: Attachment, tids: number[], states: readonly ThreadState[]): void {
  const { memory, slot } = attachment;
  const { bytes, pcAt, decode, encode } = cpu().signalContext;
  for (const [start, stack] of readStacks(attachment, tids)) {
    for (let at = 0; at + bytes <= stack.length; at += WORD_BYTES) {
      if (!slot.holds(readU64(stack, at + pcAt))) continue;
      const found = decode(stack.subarray(at, at + bytes));
      const own = states[found.ticket]?.registers;
      if (own?.sp === found.sp) memory.poke(start + at, encode(afterHandler(own)));
    }
  }
}
