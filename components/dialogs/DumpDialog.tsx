import type { ReactElement } from 'react';
import { sessionRole } from '../../src/engine/refusals.ts';
import type { MapsSummary } from '../../src/operations/maps-report.ts';
import { count, sum } from '../../src/text/figures.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { DUMP_KEYS } from '../../src/tui/keymap.ts';
import { nameAll } from '../../src/tui/look/names.ts';
import { paragraph, type Spans } from '../../src/tui/look/spans.ts';
import { chooseNextCompression, closeDialog } from '../../src/tui/state/dialog.ts';
import { openPrompt } from '../../src/tui/state/prompt.ts';
import type { DumpChoices, ImagePlace, Member } from '../../src/tui/state/state.ts';
import { useKeys } from '../hooks/use-input.ts';
import { useMapsSummaries } from '../hooks/use-maps.ts';
import { useDispatch, useOperations } from '../hooks/use-screen.ts';
import { useDialogRoom } from '../hooks/use-size.ts';
import { Dialog } from './Dialog.tsx';

const MAX_NAMED = 6;

type Summaries = readonly MapsSummary[] | undefined;

function listWarnings({ members, place: { room } }: DumpChoices, summaries: Summaries = []): string[] {
  const warnings = members.flatMap((member) => {
    const role = sessionRole(member.name);
    return role ? `${nameAll([member])} is ${role}, and the session may hang without it.` : [];
  });
  if (typeof room === 'string') return [...warnings, `${room}.`];
  if (room.isInMemory) warnings.push('this place is in memory (tmpfs), so the image takes what the dump frees.');
  if (sum(summaries, ({ writtenBytes }) => writtenBytes) > room.freeBytes) {
    warnings.push('the image fits here only if it compresses well.');
  }
  return warnings;
}

function describeGain(members: readonly Member[], summaries: Summaries): string {
  if (!summaries) return `Frees about ${formatBytes(sum(members, ({ freeableBytes }) => freeableBytes))}.`;
  const total = (figure: 'freedBytes' | 'writtenBytes' | 'staysBytes'): string =>
    formatBytes(sum(summaries, (summary) => summary[figure]));
  return `Frees ${total('freedBytes')} and writes ${total('writtenBytes')}; ${total('staysBytes')} stays.`;
}

function describePlace({ path, room }: ImagePlace): string {
  return `Image: ${path}${typeof room === 'string' ? '' : ` (${formatBytes(room.freeBytes)} free)`}`;
}

function describeMembers(members: readonly Member[]): string {
  const names = members.slice(0, MAX_NAMED).map((member) => nameAll([member]));
  return `As one: ${names.join(', ')}${members.length > MAX_NAMED ? ` and ${members.length - MAX_NAMED} more` : ''}`;
}

/** Says what a dump would do, and does it on `y`. */
export function DumpDialog({ choices }: { readonly choices: DumpChoices }): ReactElement {
  const dispatch = useDispatch();
  const { dump, changePlace } = useOperations();
  const { width } = useDialogRoom();
  const { targets, members, isTree, place, compression } = choices;
  const summaries = useMapsSummaries(members);
  const label = `${members.length > 1 ? 'Folder' : 'File or folder'} (empty for the store)`;
  const actions = {
    confirm: () => dump(choices),
    cancel: () => dispatch(closeDialog),
    compress: () => dispatch(chooseNextCompression),
    place: () => dispatch(openPrompt, { label, text: place.output ?? '', onAccept: changePlace }),
  };
  useKeys(DUMP_KEYS, actions, { layer: 'dialog' });

  const descendants = isTree ? ` and ${count(members.length - targets.length, 'descendant')}` : '';
  const lines: Spans[] = [
    ...listWarnings(choices, summaries).flatMap((warning) => paragraph(`Warning: ${warning}`, width, 'bad')),
    ...paragraph(describeGain(members, summaries), width, 'strong'),
    ...paragraph(describePlace(place), width),
    [`Compression: ${compression}`],
    ...(members.length > 1 ? paragraph(describeMembers(members), width) : []),
    ...paragraph('Nothing is lost. A dumped process stands still until you restore it with r.', width, 'dim'),
  ];
  return <Dialog title={`Dump ${nameAll(targets)}${descendants}? (y/n)`} lines={lines} />;
}
