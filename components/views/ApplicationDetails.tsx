import type { ReactElement } from 'react';
import type { Application } from '../../src/processes/grouping.ts';
import type { Process } from '../../src/processes/process.ts';
import type { Figures } from '../../src/processes/rows.ts';
import { titleOf, titleOfApplication } from '../../src/processes/titles.ts';
import { countProcesses, sum } from '../../src/text/figures.ts';
import { listSome } from '../../src/text/names.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { countDumped } from '../../src/tui/look/names.ts';
import { fact, joinFitting, paragraph, type Spans } from '../../src/tui/look/spans.ts';
import { anonymousShareOf } from '../../src/tui/tables/application-rows.ts';
import type { Size } from '../../src/tui/terminal/terminal.ts';
import { useSystem } from '../hooks/use-screen.ts';
import { TextPane } from '../Pane.tsx';
import { rule } from './Details.tsx';
import { surroundingLines } from './surrounding-lines.ts';
import { whyLines } from './watcher-lines.ts';

interface Props {
  readonly application: Application<Process>;
  readonly figures: Figures;
  /** Tags and filters, shown in the rule. */
  readonly note: Spans;
  readonly size: Size;
}

const UNFOLD_HINT: Spans = [['Enter unfolds or folds them, r restores all, and i says who dumped them.', 'dim']];

function describeMemory({ kind, members }: Application<Process>, figures: Figures, width: number): Spans {
  const { rssBytes: heldBytes, freeableBytes } = figures;
  const size = (label: string, bytes: number): Spans => fact(label, formatBytes(bytes));
  const anonymousBytes = sum(members, anonymousShareOf);
  const privateBytes = sum(members, ({ ownBytes, rollup }) => Math.max(0, ownBytes - (rollup?.forkedBytes ?? 0)));
  const dumped = members.filter(({ isDumped }) => isDumped);
  const partly = dumped.filter(({ isPartlyDumped }) => isPartlyDumped);
  const freedBytes = sum(dumped, ({ dump }) => dump?.freedBytes ?? 0);
  const dumps: Array<Spans | false> = [
    dumped.length > 0 && [`${countDumped(dumped.length, partly.length)}, `, ...size('freed', freedBytes)],
    partly.length > 0 && size('left to take', freeableBytes),
  ];
  // Among the processes, such a row sums their resident sizes, which is not what they hold.
  if (kind === 'dumps') return joinFitting(dumps, width);
  const facts: Array<Spans | false> = [
    size('Holds', heldBytes),
    ...dumps,
    size('private', privateBytes),
    size('shared since fork', Math.max(0, anonymousBytes - privateBytes)),
    size('shared memory', Math.max(0, heldBytes - anonymousBytes)),
  ];
  return joinFitting(facts, width);
}

function describeMembers(members: readonly Process[]): string {
  const counts = new Map<string, number>();
  for (const name of members.map(titleOf)) counts.set(name, (counts.get(name) ?? 0) + 1);
  const names = [...counts].map(([name, amount]) => (amount > 1 ? `${name} (${amount})` : name));
  return `${countProcesses(members.length)}: ${listSome(names)}`;
}

/** The selected application: what its memory is made of, and who is in it. */
export function ApplicationDetails({ application, figures, note, size: { width, height } }: Props): ReactElement {
  const { kind, cgroup, members } = application;
  const { find, reports } = useSystem();
  const lines = [
    rule(kind === 'dumps' ? application.name : `${kind} ${titleOfApplication(application)}`, note, width),
    describeMemory(application, figures, width),
    ...(kind === 'dumps' ? [] : whyLines(reports, members[0]?.pid, width)),
    [describeMembers(members)],
    ...(kind === 'dumps' ? [UNFOLD_HINT] : surroundingLines(members, find, width)),
    ...(cgroup ? paragraph(`cgroup ${cgroup.slice(cgroup.indexOf('/'))}`, width, 'dim') : []),
  ];
  return <TextPane lines={lines.slice(0, height)} width={width} height={height} />;
}
