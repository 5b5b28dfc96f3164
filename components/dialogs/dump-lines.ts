// What the dialog before a dump says.
import { sessionRole } from '../../src/engine/session-roles.ts';
import { chooseNeeded } from '../../src/operations/needed.ts';
import type { Shortfall } from '../../src/operations/reports/gain.ts';
import { Process } from '../../src/processes/process.ts';
import { sum } from '../../src/text/figures.ts';
import { listSome } from '../../src/text/names.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { addsToImages, fittingBytes, SHARES, wantedBytes } from '../../src/tui/amount.ts';
import { nameAll } from '../../src/tui/look/names.ts';
import { paragraph, type Span, type Spans } from '../../src/tui/look/spans.ts';
import type { DumpChoices, Member } from '../../src/tui/state/state.ts';
import type { GainReading } from '../hooks/use-gain.ts';

const OPTION_KEYS = { includeShared: 's', includeNamed: 'm' } as const;

/** What the dump would do with the amount that is chosen. */
interface Outlook {
  /** What all would free. */
  readonly wholeBytes: number;
  readonly freedBytes: number;
  readonly writtenBytes: number;
  /** The shared memory that all would take, and this leaves. */
  readonly leftSharedBytes: number;
}

const cudaBytesOf = ({ members }: DumpChoices): number => sum(members, ({ gpuUse }) => gpuUse?.cudaBytes ?? 0);

function foresee(choices: DumpChoices, { gain, sharedBytes = 0 }: GainReading = {}): Outlook {
  const isAdding = addsToImages(choices);
  const estimate = sum(choices.members, (one) => (isAdding ? one.privateFreeableBytes : one.freeableBytes));
  const wholeBytes = gain?.gainBytes ?? estimate;
  const allWrittenBytes = gain?.writtenBytes ?? estimate;
  const wanted = wantedBytes(choices, wholeBytes);
  const writtenBytes = wanted === wholeBytes ? allWrittenBytes : Math.min(wanted, allWrittenBytes);
  // Shared memory goes last.
  return { wholeBytes, freedBytes: wanted, writtenBytes, leftSharedBytes: Math.min(sharedBytes, wholeBytes - wanted) };
}

function lacksRoom(choices: DumpChoices, reading: GainReading | undefined): boolean {
  const { room } = choices.place;
  return typeof room !== 'string' && foresee(choices, reading).writtenBytes + cudaBytesOf(choices) > room.freeBytes;
}

export function offersFitting(choices: DumpChoices, reading: GainReading | undefined): boolean {
  return lacksRoom(choices, reading) && fittingBytes(choices) > 0;
}

function describeLackOfRoom(choices: DumpChoices): string {
  const bytes = fittingBytes(choices);
  const isPlain = choices.compression === 'none';
  const problem = isPlain ? 'the image does not fit here.' : 'the image fits here only if it compresses well.';
  return bytes > 0 ? `${problem} Press a to free as much as fits: ${formatBytes(bytes)}.` : problem;
}

function findGpuObstacle(choices: DumpChoices, reading: GainReading | undefined): string | undefined {
  const isInPart = (choices.amount ?? 'all') !== 'all' || addsToImages(choices);
  return (
    reading?.gpuRefusal ?? (isInPart && cudaBytesOf(choices) > 0 ? 'a GPU job can be dumped only whole' : undefined)
  );
}

function listWarnings(choices: DumpChoices, reading: GainReading | undefined): string[] {
  const { members, includeNamed, place } = choices;
  const warnings = members.flatMap((member) => {
    const role = sessionRole(member.name);
    return role ? `${nameAll([member])} is ${role}, and the session may hang without it.` : [];
  });
  const gpuObstacle = findGpuObstacle(choices, reading);
  if (gpuObstacle)
    warnings.push(
      `${formatBytes(cudaBytesOf(choices))} on the GPU can't be dumped: ${gpuObstacle}. The ptrace engine refuses this dump.`,
    );
  if (includeNamed)
    warnings.push('a program that opens their named shared memory meanwhile sees zeros. m undoes this.');
  if (typeof place.room === 'string') return [...warnings, `${place.room}.`];
  if (place.room.isInMemory) warnings.push('this place is in memory (tmpfs), so the image takes what the dump frees.');
  if (lacksRoom(choices, reading)) warnings.push(describeLackOfRoom(choices));
  return warnings;
}

function describeGain(choices: DumpChoices, reading: GainReading | undefined): string {
  const { wholeBytes, freedBytes, leftSharedBytes } = foresee(choices, reading);
  const frees = formatBytes(freedBytes);
  const isAdding = addsToImages(choices);
  if (freedBytes < wholeBytes) {
    const whole = isAdding ? `the ${formatBytes(wholeBytes)} that is left` : formatBytes(wholeBytes);
    const next = wholeBytes - freedBytes > leftSharedBytes ? ' Dumping again takes more.' : '';
    return `Frees about ${frees} of ${whole}.${next}`;
  }
  const gain = reading?.gain;
  if (!gain) return isAdding ? `Frees the rest, about ${frees}.` : `Frees about ${frees}.`;
  const only = gain.isLittle ? 'only ' : '';
  return `Frees ${only}${frees} and writes ${formatBytes(gain.writtenBytes)}; ${formatBytes(gain.keptBytes)} stays.`;
}

function describeGpu(choices: DumpChoices, reading: GainReading | undefined): string[] {
  const cudaBytes = cudaBytesOf(choices);
  const otherBytes = sum(choices.members, ({ gpuUse }) => gpuUse?.bytes ?? 0) - cudaBytes;
  if (otherBytes > 0) return [`${formatBytes(otherBytes)} on the GPU can't be dumped: only CUDA's memory can.`];
  if (cudaBytes === 0 || findGpuObstacle(choices, reading)) return [];
  if (!reading?.gain) return [`May also free ${formatBytes(cudaBytes)} on the GPU.`];
  return [`Also frees ${formatBytes(cudaBytes)} on the GPU, which goes through RAM into the image.`];
}

function describeShortfall({ text, option }: Shortfall): string {
  return option ? `${text} Press ${OPTION_KEYS[option]} to do so.` : text;
}

function listCautions(choices: DumpChoices, reading: GainReading | undefined): string[] {
  const { leftSharedBytes } = foresee(choices, reading);
  const cautions = (reading?.gain?.shortfalls ?? []).map(describeShortfall);
  if (leftSharedBytes > 0) {
    cautions.push(`${formatBytes(leftSharedBytes)} of shared memory stays, and a later dump can't take it.`);
  }
  if (choices.includeShared) cautions.push('Pages shared since fork go too, and come back as copies. s undoes this.');
  return cautions;
}

/** The chosen one is in brackets. A narrow dialog has no other. */
function amountLine({ amount = 'all' }: DumpChoices, width: number): Spans {
  const offered = width < 56 ? [amount] : [...new Set([...SHARES, amount])];
  const spanOf = (one: string): Span =>
    one === amount ? [`[${one === 'fits' ? 'as much as fits' : one}]`, 'selected'] : ` ${one} `;
  return ['Amount: ', ...offered.map(spanOf)];
}

function describePlace(choices: DumpChoices): string {
  const { path, room } = choices.place;
  const several = choices.members.length > 1;
  const label = !addsToImages(choices) ? 'Image' : several ? 'Adds to their images in' : 'Adds to its image';
  const isKnown = typeof room !== 'string' && Number.isFinite(room.freeBytes);
  return `${label}: ${path}${isKnown ? ` (${formatBytes(room.freeBytes)} free)` : ''}`;
}

/** The dump itself makes this choice again, from fresh figures. An application goes as one whatever the amount. */
function describeMembers(choices: DumpChoices, reading: GainReading | undefined): string {
  const { name, members, targets, isTree, amount = 'all' } = choices;
  const known = members.filter((member) => member instanceof Process);
  const mayLeaveSome = amount !== 'all' && name === undefined && targets.length > 1;
  const needed = mayLeaveSome ? chooseNeeded(known, foresee(choices, reading).freedBytes, isTree) : known;
  const list = (some: readonly Member[]): string => listSome(some.map((member) => nameAll([member])));
  if (needed.length === known.length) return `As one: ${list(members)}`;
  return `Pauses only the ${needed.length} of ${members.length} that this amount needs: ${list(needed)}`;
}

function describeWayBack({ wake }: DumpChoices): string {
  return wake
    ? 'Wake is on: typing at its terminal, a connection or r restores it, also after you quit.'
    : 'Nothing is lost. A dumped process stands still until you restore it with r.';
}

/** The most important come first. */
export function dumpLines(
  choices: DumpChoices,
  reading: GainReading | undefined,
  isWaiting: boolean,
  width: number,
): Spans[] {
  const { members, compression } = choices;
  return [
    ...listWarnings(choices, reading).flatMap((warning) => paragraph(`Warning: ${warning}`, width, 'bad')),
    ...paragraph(isWaiting ? 'Checking what it would free…' : describeGain(choices, reading), width, 'strong'),
    ...describeGpu(choices, reading).flatMap((text) => paragraph(text, width, 'strong')),
    ...listCautions(choices, reading).flatMap((caution) => paragraph(caution, width, 'caution')),
    amountLine(choices, width),
    ...paragraph(describePlace(choices), width),
    ...(addsToImages(choices) ? [] : [[`Compression: ${compression}`]]),
    ...(choices.label ? [[`Label: ${choices.label}`]] : []),
    ...(members.length > 1 ? paragraph(describeMembers(choices, reading), width) : []),
    ...paragraph(describeWayBack(choices), width, choices.wake ? 'accent' : 'dim'),
  ];
}
