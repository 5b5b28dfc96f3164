import type { ReactElement } from 'react';
import { describeProgress } from '../../src/text/progress.ts';
import { MAX_PROGRESS_LINES } from '../../src/tui/layout.ts';
import { bar } from '../../src/tui/look/charts.ts';
import { joinFitting, type Spans, widthOfSpans } from '../../src/tui/look/spans.ts';
import type { RunningOperation } from '../../src/tui/state/state.ts';
import { useScreenState } from '../hooks/use-screen.ts';
import { useTerminalSize } from '../hooks/use-size.ts';
import { Lines } from '../Line.tsx';

const LEAST_BAR = 8;
const MOST_BAR = 40;
/** Kept free for the figures, so that the bar holds still while they change. */
const FIGURES_CELLS = 62;

/** What is being done, how far it has got, and how long it has left. */
function progressLine(operation: RunningOperation, width: number): Spans {
  const { progress, copyMs } = operation;
  const subject = progress?.name ? `${progress.pid} (${progress.name})` : operation.subject;
  const verb = operation.isCancelling ? 'Cancelling' : operation.verb;
  const title: Spans = [[width < 100 && progress ? `${verb} ${progress.pid}` : `${verb} ${subject}`, 'strong']];
  const hint: Spans = [['Esc cancels', 'dim']];
  if (!progress?.totalBytes) return joinFitting([title, hint], width, ' ');
  const { phase, doneBytes, totalBytes } = progress;
  const cells = Math.max(LEAST_BAR, Math.min(MOST_BAR, width - widthOfSpans(title) - FIGURES_CELLS));
  const shares = [
    { amount: doneBytes, glyph: '■', tone: 'good' },
    { amount: totalBytes - doneBytes, glyph: '·', tone: 'dim' },
  ] as const;
  const percent = ` ${Math.floor((100 * doneBytes) / totalBytes)}%`.padStart(5);
  const figures = phase === 'writing' || phase === 'reading' ? describeProgress(doneBytes, totalBytes, copyMs) : phase;
  return joinFitting([title, [...bar(shares, cells), percent], [figures], hint], width, ' ');
}

/** A line for each of the latest running operations. */
export function ProgressLines(): ReactElement {
  const { width } = useTerminalSize();
  const running = useScreenState((state) => state.running);
  const lines = running.slice(-MAX_PROGRESS_LINES).map((operation) => progressLine(operation, width));
  return <Lines lines={lines} width={width} />;
}
