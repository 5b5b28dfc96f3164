import type { ReactElement } from 'react';
import type { WatchEvent } from '../../src/operations/watch-events.ts';
import { formatLocalTime } from '../../src/text/moments.ts';
import { MOVE_KEYS, WATCHER_KEYS } from '../../src/tui/keymap.ts';
import { paragraph, type Spans, type Tone } from '../../src/tui/look/spans.ts';
import { openWatcherDialog } from '../../src/tui/state/dialog.ts';
import type { SystemSnapshot } from '../../src/tui/system.ts';
import { useKeys } from '../hooks/use-input.ts';
import { usePage } from '../hooks/use-page.ts';
import { useDispatch, useSystem } from '../hooks/use-screen.ts';
import { useViewSize } from '../hooks/use-size.ts';
import { TextPane } from '../Pane.tsx';
import { reportLines } from './watcher-lines.ts';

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

function eventLines({ time, event, message }: WatchEvent, width: number): Spans[] {
  const moment = formatLocalTime(time);
  const isToday = moment.slice(0, 10) === formatLocalTime(new Date().toISOString()).slice(0, 10);
  const clock = `${isToday ? moment.slice(11) : moment.slice(0, 16)}  `;
  const lines = paragraph(message, width - clock.length, TONES[event]);
  return lines.map((line, index) => [[(index === 0 ? clock : '').padEnd(clock.length), 'dim'], ...line]);
}

function logLines(events: readonly WatchEvent[], width: number): Spans[] {
  return events.toReversed().flatMap((event) => eventLines(event, width));
}

/** Those that use this store, and then the others that answer, whose events come from the log. */
function watcherLines({ watchers, reports, log, users }: SystemSnapshot, width: number): Spans[] {
  const section = (pid: number, about: string, events: readonly WatchEvent[]): Spans[] => [
    ...paragraph(`Watcher ${pid}${about}`, width, 'strong'),
    ...reportLines(
      reports.find((report) => report.pid === pid),
      width,
    ),
    ...logLines(events, width),
    [],
  ];
  const others = reports.filter(({ pid }) => !watchers.some((own) => own.pid === pid));
  return [
    ...watchers.toReversed().flatMap(({ pid, summary, events }) => section(pid, `: ${summary}`, events)),
    ...others.flatMap(({ pid, uid }) =>
      section(
        pid,
        ` of ${users.of(uid)}`,
        log().filter(({ watcher }) => watcher === pid),
      ),
    ),
  ];
}

function offLines({ log }: SystemSnapshot, width: number): Spans[] {
  const off = [
    ...paragraph('The watcher is off. W switches it on.', width, 'strong'),
    ...paragraph(WATCHER_PURPOSE, width),
  ];
  if (log().length === 0) return off;
  return [...off, [], ...paragraph('What earlier watchers did', width, 'strong'), ...logLines(log(), width)];
}

/** Each running watcher's jobs, and what it has done, the latest first. */
export function WatchersView(): ReactElement {
  const dispatch = useDispatch();
  const system = useSystem();
  const { width, height } = useViewSize();
  const logs = watcherLines(system, width);
  const rule: Spans = [['─'.repeat(width), 'dim']];
  const page = usePage('watchers', [rule, ...(logs.length > 0 ? logs : offLines(system, width))], height);
  useKeys(KEYS, { ...page.actions, switchWatcher: () => dispatch(openWatcherDialog) });
  return <TextPane lines={page.visible} width={width} height={height} />;
}
