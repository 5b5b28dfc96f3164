import type { ReactElement } from 'react';
import { sessionRole } from '../../src/engine/refusals.ts';
import type { Gain, Shortfall } from '../../src/operations/gain.ts';
import { count, countProcesses, sum } from '../../src/text/figures.ts';
import { listSome } from '../../src/text/names.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { DUMP_KEYS } from '../../src/tui/keymap.ts';
import { nameAll } from '../../src/tui/look/names.ts';
import { paragraph, type Spans } from '../../src/tui/look/spans.ts';
import { chooseNextCompression, closeDialog, toggleChoice } from '../../src/tui/state/dialog.ts';
import { openPrompt } from '../../src/tui/state/prompt.ts';
import type { DumpChoices, ImagePlace, Member } from '../../src/tui/state/state.ts';
import { useConfirmation, useGain } from '../hooks/use-gain.ts';
import { useKeys } from '../hooks/use-input.ts';
import { useDispatch, useOperations } from '../hooks/use-screen.ts';
import { useDialogRoom } from '../hooks/use-size.ts';
import { Dialog } from './Dialog.tsx';

const OPTION_KEYS = { includeShared: 's', includeNamed: 'm' } as const;

function listWarnings({ members, includeNamed, place: { room } }: DumpChoices, gain: Gain | undefined): string[] {
  const warnings = members.flatMap((member) => {
    const role = sessionRole(member.name);
    return role ? `${nameAll([member])} is ${role}, and the session may hang without it.` : [];
  });
  if (includeNamed)
    warnings.push('a program that opens their named shared memory meanwhile sees zeros. m undoes this.');
  if (typeof room === 'string') return [...warnings, `${room}.`];
  if (room.isInMemory) warnings.push('this place is in memory (tmpfs), so the image takes what the dump frees.');
  if (gain && gain.writtenBytes > room.freeBytes) {
    warnings.push('the image fits here only if it compresses well.');
  }
  return warnings;
}

function describeGain(members: readonly Member[], gain: Gain | undefined): string {
  if (!gain) return `Frees about ${formatBytes(sum(members, ({ freeableBytes }) => freeableBytes))}.`;
  const [frees, writes, stays] = [gain.gainBytes, gain.writtenBytes, gain.keptBytes].map((bytes) => formatBytes(bytes));
  return `Frees ${gain.isLittle ? 'only ' : ''}${frees} and writes ${writes}; ${stays} stays.`;
}

function describeShortfall({ text, option }: Shortfall): string {
  return option ? `${text} Press ${OPTION_KEYS[option]} to do so.` : text;
}

function describeScope({ name, targets, members, isTree }: DumpChoices): string {
  if (name !== undefined) return `${name} (${countProcesses(members.length)})`;
  return nameAll(targets) + (isTree ? ` and ${count(members.length - targets.length, 'descendant')}` : '');
}

function describePlace({ path, room }: ImagePlace): string {
  return `Image: ${path}${typeof room === 'string' ? '' : ` (${formatBytes(room.freeBytes)} free)`}`;
}

function describeMembers(members: readonly Member[]): string {
  return `As one: ${listSome(members.map((member) => nameAll([member])))}`;
}

/** Says what a dump would do, and does it on `y`. */
export function DumpDialog({ choices }: { readonly choices: DumpChoices }): ReactElement {
  const dispatch = useDispatch();
  const { changePlace } = useOperations();
  const { width } = useDialogRoom();
  const { members, includeShared, place, compression } = choices;
  const reading = useGain(choices);
  const gain = reading?.gain;
  const { confirm, isWaiting } = useConfirmation(choices, reading);
  const label = `${members.length > 1 ? 'Folder' : 'File or folder'} (empty for the store)`;
  const actions = {
    confirm,
    cancel: () => dispatch(closeDialog),
    compress: () => dispatch(chooseNextCompression),
    includeShared: () => dispatch(toggleChoice, 'includeShared'),
    includeNamed: () => dispatch(toggleChoice, 'includeNamed'),
    place: () => dispatch(openPrompt, { label, text: place.output ?? '', onAccept: changePlace }),
  };
  useKeys(DUMP_KEYS, actions, { layer: 'dialog' });

  const copies = 'Pages shared since fork go too, and come back as copies. s undoes this.';
  const lines: Spans[] = [
    ...listWarnings(choices, gain).flatMap((warning) => paragraph(`Warning: ${warning}`, width, 'bad')),
    ...paragraph(isWaiting ? 'Checking what it would free…' : describeGain(members, gain), width, 'strong'),
    ...(gain?.shortfalls ?? []).flatMap((shortfall) => paragraph(describeShortfall(shortfall), width, 'caution')),
    ...(includeShared ? paragraph(copies, width, 'caution') : []),
    ...paragraph(describePlace(place), width),
    [`Compression: ${compression}`],
    ...(members.length > 1 ? paragraph(describeMembers(members), width) : []),
    ...paragraph('Nothing is lost. A dumped process stands still until you restore it with r.', width, 'dim'),
  ];
  return <Dialog title={`Dump ${describeScope(choices)}? (y/n)`} lines={lines} />;
}
