import { type ReactElement, useMemo } from 'react';
import type { Dump } from '../../src/processes/dumps.ts';
import { userLabelOf } from '../../src/store/purpose.ts';
import { describeOrigin, describeWaiting } from '../../src/text/dumps.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { IMAGE_KEYS, MOVE_KEYS } from '../../src/tui/keymap.ts';
import { fact, paragraph, type Span, type Spans } from '../../src/tui/look/spans.ts';
import { openDialog } from '../../src/tui/state/dialog.ts';
import { say } from '../../src/tui/state/screen.ts';
import {
  type ImageRow,
  imageColumns,
  MEANINGS,
  meaningOf,
  placeCell,
  stateCell,
  unneededOf,
} from '../../src/tui/tables/image-columns.ts';
import { useKeys } from '../hooks/use-input.ts';
import { useDispatch, useOperations, useScreenState, useSystem } from '../hooks/use-screen.ts';
import { useSelection } from '../hooks/use-selection.ts';
import { useViewSize } from '../hooks/use-size.ts';
import { TextPane } from '../Pane.tsx';
import { Table } from '../Table.tsx';
import { rule } from './Details.tsx';

const KEYS = [...IMAGE_KEYS, ...MOVE_KEYS];
const DETAIL_LINES = 7;

/** The most important come first: a small terminal cuts off the rest. */
function describeRow(row: ImageRow, all: readonly Dump[], width: number): Spans[] {
  const { commandLine, createdMs, dumper, purpose, group, state, waitingSignal } = row;
  const label = userLabelOf(row.label);
  const groupSize = group ? all.filter((other) => other.group === group).length : 1;
  const origin = { dumper, cause: purpose?.cause, dueMs: state === 'dumped' ? purpose?.dueMs : undefined, groupSize };
  const meaning: Span = waitingSignal ? [describeWaiting(waitingSignal), 'bad'] : meaningOf(row);
  return [
    [stateCell(row), ': ', meaning],
    ...(commandLine ? [fact('Command:', commandLine, 'plain')] : []),
    ...(createdMs === undefined ? [] : paragraph(describeOrigin({ createdMs, ...origin }), width)),
    ...(row.gpuBytes ? [fact('Needs on its GPU:', formatBytes(row.gpuBytes))] : []),
    ...(label ? [fact('Label:', label)] : []),
    ['Image: ', placeCell(row)],
  ];
}

/** Each dump: what it was, who made it and why, and where its image is. */
export function ImagesView(): ReactElement {
  const dispatch = useDispatch();
  const { confirmDump, confirmRestore, restoreOne, askForImage, verify } = useOperations();
  const { dumps, recorded, storeProblem, find, users } = useSystem();
  const { width, height } = useViewSize();
  const uids = useScreenState(({ processes }) => processes.uids);
  const rows = useMemo(() => {
    const toRow = (dump: Dump): ImageRow => {
      // A record of an earlier release has no command line, but a process that waits still has its own.
      const commandLine = dump.commandLine ?? (dump.state === 'dumped' ? find(dump.pid)?.command : undefined);
      const dumper = dump.dumperUid === undefined ? undefined : users.of(dump.dumperUid);
      return { ...dump, key: dump.id, commandLine, dumper };
    };
    return dumps.filter(({ uid }) => uids?.includes(uid) ?? true).map(toRow);
  }, [dumps, uids, find, users]);
  const columns = useMemo(() => imageColumns(rows), [rows]);
  const below = Math.min(height, height >= 12 ? DETAIL_LINES : 1);
  const selection = useSelection('images', rows, height - below - 1);
  const { current } = selection;

  const onDumped = (act: (dump: Dump) => void) => (): void => {
    if (current?.state === 'dumped') act(current);
    else dispatch(say, current ? `This image can't be restored: ${MEANINGS[current.state]}.` : 'No image is selected.');
  };
  const waiting = rows.filter(({ state }) => state === 'dumped');
  useKeys(KEYS, {
    ...selection.actions,
    restore: onDumped((dump) => restoreOne(dump, dump)),
    restoreFrom: onDumped(askForImage),
    restoreAll: () => waiting.length > 0 && confirmRestore(waiting, { together: false }),
    dump: () => {
      const process = current && find(current.pid);
      if (process?.isPartlyDumped && process.startTicks === current?.startTicks) confirmDump([process]);
      else dispatch(say, 'Only a partly dumped process has more to take.');
    },
    verify: () => verify(current),
    prune: () =>
      unneededOf(recorded).length > 0 ? dispatch(openDialog, { kind: 'prune' }) : dispatch(say, 'Nothing to prune.'),
  });
  const nothing = dumps.length > 0 ? 'Only other users have dumps.' : 'Nothing is dumped.';
  const empty = storeProblem ? `Cannot read the store: ${storeProblem}.` : nothing;
  const heading = current && below > 1 ? [rule(`${current.pid} ${current.title ?? current.name}`, [], width)] : [];
  const lines = current ? [...heading, ...describeRow(current, recorded, width)] : [];
  return (
    <>
      <Table columns={columns} selection={selection} empty={empty} width={width} height={height - below} />
      <TextPane lines={lines} width={width} height={below} />
    </>
  );
}
