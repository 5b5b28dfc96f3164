import { type ReactElement, useMemo } from 'react';
import type { Dump } from '../../src/processes/dumps.ts';
import { IMAGE_KEYS, MOVE_KEYS } from '../../src/tui/keymap.ts';
import type { Spans } from '../../src/tui/look/spans.ts';
import { openDialog } from '../../src/tui/state/dialog.ts';
import { say } from '../../src/tui/state/screen.ts';
import {
  IMAGE_COLUMNS,
  type ImageRow,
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

const KEYS = [...IMAGE_KEYS, ...MOVE_KEYS];

function describeRow(row: ImageRow): Spans {
  return [stateCell(row), `: ${meaningOf(row)}`, [' · ', 'dim'], placeCell(row)];
}

/** Each dump, with its state, sizes, age and place. */
export function ImagesView(): ReactElement {
  const dispatch = useDispatch();
  const { confirmDump, restore, restoreOne, askForImage, verify } = useOperations();
  const { dumps, recorded, storeProblem, find } = useSystem();
  const { width, height } = useViewSize();
  const uids = useScreenState(({ processes }) => processes.uids);
  const rows = useMemo(
    () => dumps.filter(({ uid }) => uids?.includes(uid) ?? true).map((dump) => ({ ...dump, key: dump.id })),
    [dumps, uids],
  );
  const selection = useSelection('images', rows, height - 2);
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
    restoreAll: () => waiting.length > 0 && restore(waiting, { together: false }),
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
  return (
    <>
      <Table columns={IMAGE_COLUMNS} selection={selection} empty={empty} width={width} height={height - 1} />
      <TextPane lines={current ? [describeRow(current)] : []} width={width} height={Math.min(1, height)} />
    </>
  );
}
