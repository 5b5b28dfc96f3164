import type { ReactElement } from 'react';
import type { WatchEvent } from '../../src/operations/watch-events.ts';
import { MOVE_KEYS, WATCHER_KEYS } from '../../src/tui/keymap.ts';
import { paragraph, type Spans, type Tone } from '../../src/tui/look/spans.ts';
import { openWatcherDialog } from '../../src/tui/state/dialog.ts';
import type { WatcherStatus } from '../../src/watch/journal.ts';
import { useKeys } from '../hooks/use-input.ts';
import { usePage } from '../hooks/use-page.ts';
import { useDispatch, useSystem } from '../hooks/use-screen.ts';
import { useViewSize } from '../hooks/use-size.ts';
import { TextPane } from '../Pane.tsx';

const KEYS = [...WATCHER_KEYS, ...MOVE_KEYS];

export const WATCHER_PURPOSE =
  'When available memory falls under 10%, the watcher dumps a large process, and restores it when there is room again. ' +
  'It kills nothing, and goes on after you quit.';

const TONES: Readonly<Partial<Record<WatchEvent['event'], Tone>>> = {
  dumped: 'dumped',
  restored: 'good',
  failed: 'bad',
  warning: 'bad',
  start: 'dim',
};
const TIME_CELLS = 10;

function eventLines({ time, event, message }: WatchEvent, width: number): Spans[] {
  const clock = new Date(time).toTimeString().slice(0, 8);
  const lines = paragraph(message, width - TIME_CELLS, TONES[event]);
  return lines.map((line, index) => [[(index === 0 ? clock : '').padEnd(TIME_CELLS), 'dim'], ...line]);
}

function watcherLines({ pid, summary, events }: WatcherStatus, width: number): Spans[] {
  const log = events.toReversed().flatMap((event) => eventLines(event, width));
  return [...paragraph(`Watcher ${pid}: ${summary}`, width, 'strong'), ...log, []];
}

function offLines(width: number): Spans[] {
  return [...paragraph('The watcher is off. W switches it on.', width, 'strong'), ...paragraph(WATCHER_PURPOSE, width)];
}

/** What each running watcher has done, the latest first. */
export function WatchersView(): ReactElement {
  const dispatch = useDispatch();
  const { watchers } = useSystem();
  const { width, height } = useViewSize();
  const logs = watchers.toReversed().flatMap((watcher) => watcherLines(watcher, width));
  const rule: Spans = [['─'.repeat(width), 'dim']];
  const page = usePage('watchers', [rule, ...(watchers.length > 0 ? logs : offLines(width))], height);
  useKeys(KEYS, { ...page.actions, switchWatcher: () => dispatch(openWatcherDialog) });
  return <TextPane lines={page.visible} width={width} height={height} />;
}
