// Where the code of a call in place goes: in the zeros between the vdso's own bytes and the note. A place that is not all
// zeros belongs to a call under way, or to one that a killed dumptop left.
import { CALL_CODE_BYTES } from '../../../arch/cpu.ts';
import { Failure } from '../../../errors.ts';
import { PAGE_BYTES } from '../../../proc/page.ts';
import { readU64 } from '../../../sys/u64.ts';
import type { Attachment } from '../holding/attach.ts';
import { readStacks } from '../parking/handler-frames.ts';
import { findVdso } from '../parking/note.ts';
import { getRegisters } from '../ptrace.ts';

const ELF_AT = { sectionHeaders: 40, sectionHeaderBytes: 58, sectionHeaderCount: 60, end: 64 } as const;
const WORD_BYTES = 8;
const EMPTY = Buffer.alloc(CALL_CODE_BYTES);

const known = new WeakMap<Attachment, readonly number[]>();

/** The section headers come last in the vdso's file. Only debuggers read them. */
function findPlaces({ tid, memory, slot }: Attachment): number[] {
  slot.checkRoom();
  const [start] = findVdso(tid) ?? [];
  if (start === undefined) throw new Failure('not-found', 'it has ended');
  const elf = memory.peek(start, Buffer.alloc(ELF_AT.end));
  const headerBytes = elf.readUInt16LE(ELF_AT.sectionHeaderBytes) * elf.readUInt16LE(ELF_AT.sectionHeaderCount);
  if (headerBytes === 0) return [];
  const lowest = Math.max(
    start + readU64(elf, ELF_AT.sectionHeaders) + headerBytes,
    slot.stub - (slot.stub % PAGE_BYTES),
  );
  const places: number[] = [];
  for (let place = slot.stub - CALL_CODE_BYTES; place >= lowest; place -= CALL_CODE_BYTES) places.push(place);
  return places;
}

function placesOf(attachment: Attachment): readonly number[] {
  const places = known.get(attachment) ?? findPlaces(attachment);
  known.set(attachment, places);
  return places;
}

function* wordsOf(bytes: Buffer, step: number): Generator<number> {
  for (let at = 0; at + WORD_BYTES <= bytes.length; at += step) yield readU64(bytes, at);
}

/** The places that a thread is in, that a signal handler will return to, or that the code in one of those leads back to. */
function findPlacesInUse(attachment: Attachment): Set<number> {
  const { tids, memory } = attachment;
  const places = placesOf(attachment);
  const lowest = places.at(-1) ?? 0;
  const inUse = new Set<number>();
  const see = (address: number): void => {
    const place = address < attachment.slot.stub && address >= lowest && places.find((each) => each <= address);
    if (place) inUse.add(place);
  };
  for (const tid of tids) see(getRegisters(tid).pc);
  for (const [, stack] of readStacks(attachment, tids)) for (const word of wordsOf(stack, WORD_BYTES)) see(word);
  for (const place of inUse)
    for (const word of wordsOf(memory.peek(place, Buffer.alloc(CALL_CODE_BYTES)), 1)) see(word);
  return inUse;
}

export function clearPlace({ memory }: Attachment, place: number): void {
  memory.poke(place, EMPTY);
}

/** As many places as are wanted, or as can be had. Code that was left behind is looked into only when it is in the way. */
export function findFreePlaces(attachment: Attachment, wanted: number): number[] {
  const places = placesOf(attachment);
  const empty = places.filter((place) => attachment.memory.peek(place, Buffer.alloc(CALL_CODE_BYTES)).equals(EMPTY));
  if (empty.length >= wanted) return empty.slice(0, wanted);
  const inUse = findPlacesInUse(attachment);
  return [...empty, ...places.filter((place) => !empty.includes(place) && !inUse.has(place))].slice(0, wanted);
}
