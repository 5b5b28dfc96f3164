// Which pages of some shared memory exist. Without the file behind it, only a process that maps it can ask.
import { type Range, RangeList } from '../../../areas/ranges.ts';
import { Failure } from '../../../errors.ts';
import { PAGE_BYTES } from '../../../proc/page.ts';
import type { Attachment } from '../holding/attach.ts';
import type { HeldThread } from '../holding/threads.ts';
import { callInPlace, duringCall } from './call-in-place.ts';

/** One byte for each page. */
const ANSWER_BYTES = 64 * 1024;
const PROT_READ_AND_WRITE = 3;
const MAP_PRIVATE_AND_ANONYMOUS = 0x22;

const unanswered = (): Failure => new Failure('refused', 'it could not say which of its shared pages exist');

export function findResident(attachment: Attachment, thread: HeldThread, [start, end]: Range): Promise<Range[]> {
  const call = { name: 'mmap', args: [0, ANSWER_BYTES, PROT_READ_AND_WRITE, MAP_PRIVATE_AND_ANONYMOUS, 0, 0] } as const;
  const undo = { name: 'munmap', args: [0, ANSWER_BYTES], resultAt: 0 } as const;
  return duringCall(attachment, thread, { call, undo }, async (answer) => {
    if (answer < 0) throw unanswered();
    const resident = new RangeList();
    for (let from = start; from < end; from += ANSWER_BYTES * PAGE_BYTES) {
      const pages = Math.min(ANSWER_BYTES, (end - from) / PAGE_BYTES);
      const result = await callInPlace(attachment, thread, {
        name: 'mincore',
        args: [from, pages * PAGE_BYTES, answer],
      });
      if (result !== 0) throw unanswered();
      for (const [page, flags] of attachment.memory.peek(answer, Buffer.alloc(pages)).entries()) {
        if (flags & 1) resident.add(from + page * PAGE_BYTES, from + (page + 1) * PAGE_BYTES);
      }
    }
    return [...resident];
  });
}
