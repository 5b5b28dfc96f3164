import { type ReactElement, useMemo } from 'react';
import type { Candidate } from '../../src/operations/room.ts';
import { count, sum } from '../../src/text/figures.ts';
import { printable } from '../../src/text/printable.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { fitTo } from '../../src/text/width.ts';
import { ROOM_KEYS } from '../../src/tui/keymap.ts';
import { paragraph, type Spans } from '../../src/tui/look/spans.ts';
import { closeDialog } from '../../src/tui/state/dialog.ts';
import { shareOut, toggleJob } from '../../src/tui/state/room.ts';
import type { RoomChoices } from '../../src/tui/state/state.ts';
import { useKeys, useMouse } from '../hooks/use-input.ts';
import { useDispatch, useOperations } from '../hooks/use-screen.ts';
import { useSelection } from '../hooks/use-selection.ts';
import { useDialogRoom } from '../hooks/use-size.ts';
import { Dialog } from './Dialog.tsx';

const MOST_ROWS = 12;
const NOTE = 'A job comes back when it is needed, also after you quit. B brings all back.';

function describeJob(job: Candidate, bytes: number | undefined): string {
  const whole = formatBytes(job.bytes);
  const size = bytes === undefined || bytes >= job.bytes ? whole : `${formatBytes(bytes)} of ${whole}`;
  const others = job.pids.length > 1 ? ` and ${job.pids.length - 1} more` : '';
  const box = bytes === undefined ? '[ ]' : '[x]';
  return `${box} ${size.padStart(20)}  ${job.kind.padEnd(7)}  ${job.pid} ${printable(job.title)}${others}`;
}

function describeTotal({ plan }: RoomChoices, { takes, lacks: [left] }: ReturnType<typeof shareOut>): string {
  const frees = `Frees about ${formatBytes(sum(takes, ({ bytes }) => bytes))} from ${count(takes.length, 'job')}`;
  const lackingBytes = Math.max(...plan.lacks.map(({ bytes }) => bytes));
  if (!left) return `${frees}; ${formatBytes(lackingBytes)} is needed.`;
  return `${frees}, which is ${formatBytes(left.bytes)} too little.`;
}

/** The jobs that would make the room. Space changes the set, and `y` dumps it. */
export function RoomDialog({ choices }: { readonly choices: RoomChoices }): ReactElement {
  const dispatch = useDispatch();
  const { makeRoom } = useOperations();
  const { width, height } = useDialogRoom();
  const { candidates } = choices.plan;
  const rows = useMemo(() => candidates.map((job) => ({ key: String(job.pid), job })), [candidates]);
  const shares = shareOut(choices);
  const total = paragraph(describeTotal(choices, shares), width, shares.lacks.length > 0 ? 'caution' : 'strong');
  const note = height > 6 ? paragraph(NOTE, width, 'dim') : [];
  const selection = useSelection('menu', rows, Math.min(MOST_ROWS, height - total.length - note.length));
  const actions = {
    ...selection.actions,
    confirm: () => void makeRoom(choices),
    cancel: () => dispatch(closeDialog),
    toggle: () => selection.current && dispatch(toggleJob, selection.current.job),
  };
  useKeys(ROOM_KEYS, actions, { layer: 'dialog' });
  useMouse('dialog', {
    onScroll: (lines) => selection.scroll(Math.sign(lines)),
    onClick(_, y) {
      const row = selection.visible[y - total.length];
      if (!row) return;
      selection.moveTo(rows.indexOf(row));
      dispatch(toggleJob, row.job);
    },
  });
  const lineOf = (row: (typeof rows)[number]): Spans => {
    const text = describeJob(row.job, shares.takes.find(({ job }) => job === row.job)?.bytes);
    return row === selection.current ? [[fitTo(`> ${text}`, width), 'selected']] : [`  ${text}`];
  };
  const place = rows.length > selection.visible.length ? `  job ${selection.index + 1} of ${rows.length}` : '';
  const aim = choices.need.startsWith('+') ? `Free ${choices.need.slice(1)}` : `Make ${choices.need} available`;
  return <Dialog title={`${aim}? (y/n)${place}`} lines={[...total, ...selection.visible.map(lineOf), ...note]} />;
}
