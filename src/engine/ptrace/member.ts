// A process that ptrace holds, as one of those that share some memory.
import type { Target } from '../../proc/target.ts';
import type { HeldMember, Member } from '../shared/member.ts';
import { findResident } from './calls-in-place/resident.ts';
import type { Attachment } from './holding/attach.ts';
import type { HeldThread } from './holding/threads.ts';
import { Freeing, MADV_REMOVE } from './parking/freeing.ts';

export function memberOf(target: Target, { tid, memory, slot }: Attachment): Member {
  return {
    target,
    tid,
    memory,
    readSharedPart: () => slot.read()?.sharedPart,
    writeSharedPart(sharedPart) {
      const note = slot.read();
      if (note?.phase !== 'freeing') throw new Error(`expected ${target.pid} to be parked`);
      slot.write({ ...note, sharedPart });
    },
  };
}

export function heldMemberOf(
  target: Target,
  attachment: Attachment,
  threads: readonly HeldThread[],
  { mayPin }: Pick<HeldMember, 'mayPin'>,
): HeldMember {
  return {
    ...memberOf(target, attachment),
    mayPin,
    keep: threads.flatMap(({ keep }) => keep),
    findResident: (range) => findResident(attachment, threads[0] as HeldThread, range),
    prepareRemoval(ranges) {
      const freeing = new Freeing(target.pid, threads, attachment.slot.stub, ranges, MADV_REMOVE);
      return (span) => freeing.run(span);
    },
  };
}
