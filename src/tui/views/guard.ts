import { startWatcher, stopWatcher } from '../../client/watcher.ts';
import { toFailure } from '../../errors.ts';
import type { WatchEvent } from '../../operations/watch-events.ts';
import { countProcesses } from '../../text/figures.ts';
import type { WatcherStatus } from '../../watch/journal.ts';
import { ask } from '../dialogs/question.ts';
import { GUARD_KEYS, MOVE_KEYS } from '../keymap.ts';
import { paragraph, type Spans, type Tone } from '../look/spans.ts';
import type { Body, Desk, View } from '../model.ts';
import type { Size } from '../terminal/terminal.ts';
import { Pager } from './pager.ts';

const PURPOSE =
  'When available memory falls under 10%, the guard dumps a large process, and restores it when there is room again. ' +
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

async function switchTo(desk: Desk, change: () => Promise<unknown>, doing: string, done: string): Promise<void> {
  desk.say(doing);
  try {
    await change();
    await desk.refresh();
    desk.say(done, 'good');
  } catch (error) {
    const { message, remedy } = toFailure(error);
    desk.say(`The guard failed: ${message}. ${remedy}`, 'bad');
  }
}

function offerStart(desk: Desk): void {
  const { options, system } = desk;
  const pids = options.pid && system.table.processes.map(({ pid }) => pid);
  const scope = `It chooses among ${pids ? `the ${countProcesses(pids.length)} of -p` : 'all that you may dump, except those that the session needs'}.`;
  const start = (): Promise<unknown> => startWatcher({ pids, engine: options.engine }, { inBackground: true });
  const act = (): Promise<void> => switchTo(desk, start, 'Starting the guard…', 'The guard is on.');
  ask(desk, 'Switch the guard on?', [PURPOSE, scope], [{ key: 'y', label: 'Switch on', act }]);
}

function offerStop(desk: Desk, watcher: WatcherStatus): void {
  const sentences = [`Watcher ${watcher.pid} restores what it has dumped, and ends.`, watcher.summary];
  const done = `Watcher ${watcher.pid} has ended.`;
  const act = (): Promise<void> => switchTo(desk, () => stopWatcher(watcher), 'Stopping the guard…', done);
  ask(desk, 'Switch the guard off?', sentences, [{ key: 'y', label: 'Switch off', act }]);
}

export function offerGuard(desk: Desk): void {
  const watcher = desk.system.watchers.at(-1);
  if (watcher) offerStop(desk, watcher);
  else offerStart(desk);
}

/** What each running watcher has done, the latest first. */
export class GuardView extends Pager implements View {
  readonly title = 'Guard';
  readonly bindings = [...GUARD_KEYS, ...MOVE_KEYS];
  readonly actions = { ...this.moves, guard: () => offerGuard(this.desk) };

  constructor(private readonly desk: Desk) {
    super();
  }

  body({ width, height }: Size): Body {
    const { watchers } = this.desk.system;
    const off = [...paragraph('The guard is off. W switches it on.', width, 'strong'), ...paragraph(PURPOSE, width)];
    const lines = watchers.toReversed().flatMap((watcher) => watcherLines(watcher, width));
    return this.page([[['─'.repeat(width), 'dim']], ...(watchers.length > 0 ? lines : off)], height);
  }
}
