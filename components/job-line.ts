import { describeProgress } from '../src/text/progress.ts';
import type { Job } from '../src/tui/jobs.ts';
import { bar } from '../src/tui/look/charts.ts';
import { joinFitting, type Spans, widthOfSpans } from '../src/tui/look/spans.ts';

const [LEAST_BAR, MOST_BAR] = [8, 40];
/** Kept free for the figures, so that the bar holds still while they change. */
const FIGURES_CELLS = 62;

/** What is being done, how far it has got, and how long it has left. */
export function jobLine({ request, progress, copyMs, cancelling }: Job, width: number): Spans {
  const subject = progress?.name ? `${progress.pid} (${progress.name})` : request.subject;
  const verb = cancelling.signal.aborted ? 'Cancelling' : request.verb;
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
