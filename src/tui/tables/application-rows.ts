// The view by application: a row for each, which unfolds into its processes.

import { isOwnedBy, matcher } from '../../processes/filter.ts';
import type { Application } from '../../processes/grouping.ts';
import type { Process } from '../../processes/process.ts';
import { type Figures, type ProcessRow, sortRows } from '../../processes/rows.ts';
import { sum } from '../../text/figures.ts';
import type { SharedFigures } from '../shared-readings.ts';
import type { SystemSnapshot } from '../system.ts';
import { gatherDumped, isAllDumped } from './dumped-rows.ts';
import { arrangementOf, type RowChoices } from './process-rows.ts';

/** Its private pages, and its share of those that relatives have too. */
export function anonymousShareOf({ ownBytes, rollup }: Process): number {
  return Math.max(0, ownBytes - (rollup ? rollup.anonBytes - rollup.anonShareBytes : 0));
}

/** Of those that can't be read closely, each may have the same pages. */
function shmemShareOf(members: readonly Process[]): number {
  const unread = members.reduce((most, { rollup, shmemBytes }) => Math.max(most, rollup ? 0 : shmemBytes), 0);
  return unread + sum(members, ({ rollup, shmemBytes }) => Math.min(shmemBytes, rollup?.shmemShareBytes ?? 0));
}

/** In place of the resident size stands what they hold: no cached files, and nothing twice. */
function figuresOf(members: readonly Process[], changeBytes: number, shared?: SharedFigures): Figures {
  return {
    rssBytes: sum(members, anonymousShareOf) + (shared?.heldBytes ?? shmemShareOf(members)),
    freeableBytes: shared
      ? sum(members, ({ privateFreeableBytes }) => privateFreeableBytes) + shared.freeableBytes
      : sum(members, ({ freeableBytes }) => freeableBytes),
    swapBytes: sum(members, ({ swapBytes }) => swapBytes),
    gpuBytes: sum(members, ({ gpuBytes }) => gpuBytes),
    cpuPercent: sum(members, ({ cpuPercent }) => cpuPercent),
    changeBytes,
    growthBytesPerSecond: sum(members, ({ growthBytesPerSecond }) => growthBytesPerSecond),
    readBytesPerSecond: sum(members, ({ readBytesPerSecond }) => readBytesPerSecond),
    writeBytesPerSecond: sum(members, ({ writeBytesPerSecond }) => writeBytesPerSecond),
  };
}

/** A program of one process has nothing to unfold into. */
export function unfolds({ kind, members }: Application<Process>): boolean {
  return kind !== 'program' || members.length > 1;
}

type Grouped = Pick<SystemSnapshot, 'applications' | 'sharedFigures' | 'changes'>;

function headRow(application: Application<Process>, isOpen: boolean, { sharedFigures, changes }: Grouped): ProcessRow {
  const { key, members } = application;
  const branch = unfolds(application) ? (isOpen ? '▾ ' : '▸ ') : '  ';
  const figures = figuresOf(members, changes.of(application), sharedFigures.get(key));
  return { key, application, process: members[0] as Process, figures, branch, totalBytes: figures.rssBytes };
}

function memberRow(process: Process): ProcessRow {
  const figures = figuresOf([process], process.changeBytes);
  return { key: process.key, process, figures, branch: '', totalBytes: figures.rssBytes };
}

/** An application is shown whole if any of it passes the filters, since a key acts on all of it. */
export function applicationRows(system: Grouped, choices: RowChoices): ProcessRow[] {
  const { filter, uids, unfolded } = choices;
  const arrangement = arrangementOf(choices);
  const matches = matcher(filter);
  const heads = system.applications
    .filter(({ name, members }) => members.some((one) => isOwnedBy(one, uids) && matches(one, name)))
    .map((application) => headRow(application, unfolded.has(application.key), system));
  const sorted = sortRows(heads, arrangement);
  const dumped = gatherDumped(sorted.filter(isAllDumped), choices);
  return [...dumped, ...sorted.filter((head) => !isAllDumped(head))].flatMap((head) => {
    if (!head.application || head.application.kind === 'dumps') return head;
    if (!unfolds(head.application) || !unfolded.has(head.key)) return head;
    const rows = sortRows(head.application.members.map(memberRow), arrangement);
    return [head, ...rows.map((row, index) => ({ ...row, branch: index === rows.length - 1 ? '  └─ ' : '  ├─ ' }))];
  });
}
