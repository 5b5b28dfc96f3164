import type { ReactElement } from 'react';
import type { Progress } from '../../src/operations/progress.ts';
import { describeProgress } from '../../src/text/progress.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { MAX_PROGRESS_LINES } from '../../src/tui/layout.ts';
import { bar } from '../../src/tui/look/charts.ts';
import { nameAll } from '../../src/tui/look/names.ts';
import { joinFitting, type Spans, widthOfSpans } from '../../src/tui/look/spans.ts';
import type { RunningOperation } from '../../src/tui/state/state.ts';
import type { SystemSnapshot } from '../../src/tui/system.ts';
import { useScreenState } from '../hooks/use-screen.ts';
import { useTerminalSize } from '../hooks/use-size.ts';
import { Lines } from '../Line.tsx';

const LEAST_BAR = 8;
const MOST_BAR = 40;
/** Kept free for the figures, so that the bar holds still while they change. */
const FIGURES_CELLS = 62;
const FREED_CELLS = 15;
const LEAST_WIDTH_FOR_BOTH = 50;

/** A dump that was cancelled, or has failed, restores what it had freed. */
function isPuttingBack({ verb, progress }: RunningOperation): boolean {
  return verb === 'Dumping' && (progress?.phase === 'reading' || progress?.phase === 'resuming');
}

function describeGiven(operation: RunningOperation): Spans | false {
  if (isPuttingBack(operation)) return [['putting back;', 'caution']];
  const freedBytes = operation.progress?.freedBytes ?? 0;
  return freedBytes > 0 && [[`freed ${formatBytes(freedBytes)};`, 'dumped']];
}

function progressBar({ doneBytes, totalBytes }: Progress, room: number): Spans {
  const shares = [
    { amount: doneBytes, glyph: '■', tone: 'good' },
    { amount: totalBytes - doneBytes, glyph: '·', tone: 'dim' },
  ] as const;
  const percent = ` ${Math.floor((100 * doneBytes) / totalBytes)}%`.padStart(5);
  return [...bar(shares, Math.max(LEAST_BAR, Math.min(MOST_BAR, room))), percent];
}

/** Without the rate and the time left, where there is no room for them. */
function describeFigures({ phase, doneBytes, totalBytes }: Progress, copyMs: number, room: number): string {
  if (totalBytes === 0 || (phase !== 'writing' && phase !== 'reading')) return phase;
  const whole = describeProgress(doneBytes, totalBytes, copyMs);
  return whole.length <= room ? whole : describeProgress(doneBytes, totalBytes, 0);
}

/** What is being done, how far it has got, what it has given back, and how long it has left. */
function progressLine(operation: RunningOperation, find: SystemSnapshot['find'], width: number): Spans {
  const { progress, copyMs } = operation;
  const subject = progress?.name
    ? nameAll([find(progress.pid) ?? { pid: progress.pid, name: progress.name }])
    : operation.subject;
  const verb = operation.isCancelling ? 'Cancelling' : operation.verb;
  const title: Spans = [[width < 100 && progress ? `${verb} ${progress.pid}` : `${verb} ${subject}`, 'strong']];
  const hint: Spans | false = !isPuttingBack(operation) && [['Esc cancels', 'dim']];
  const given = describeGiven(operation);
  if (!progress || !(progress.totalBytes || given)) return joinFitting([title, hint], width, ' ');
  const keptCells = FIGURES_CELLS + (operation.verb === 'Dumping' ? FREED_CELLS : 0);
  const drawn = progress.totalBytes > 0 && progressBar(progress, width - widthOfSpans(title) - keptCells);
  // In the narrowest terminal, what is back matters more than the bar.
  const lead = joinFitting(given && width < LEAST_WIDTH_FOR_BOTH ? [title, given] : [title, drawn, given], width, ' ');
  return joinFitting([lead, [describeFigures(progress, copyMs, width - widthOfSpans(lead) - 1)], hint], width, ' ');
}

/** A line for each of the latest running operations. */
export function ProgressLines(): ReactElement {
  const { width } = useTerminalSize();
  const find = useScreenState(({ system }) => system.find);
  const running = useScreenState((state) => state.running);
  const lines = running.slice(-MAX_PROGRESS_LINES).map((operation) => progressLine(operation, find, width));
  return <Lines lines={lines} width={width} />;
}
