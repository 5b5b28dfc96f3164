import type { ReactElement } from 'react';
import { countProcesses } from '../../src/text/figures.ts';
import { START_WATCHER_KEYS } from '../../src/tui/keymap.ts';
import { useScreen, useSystem } from '../hooks/use-screen.ts';
import { WATCHER_PURPOSE } from '../views/WatchersView.tsx';
import { Question } from './Question.tsx';

export function StartWatcherDialog(): ReactElement {
  const { options, operations } = useScreen();
  const { processes, reports } = useSystem();
  // The title line says "watcher on" for those too.
  const others = reports.length > 0 ? ['Another watcher is on already, which this key cannot switch off.'] : [];
  const pids = options.pid && processes.map(({ pid }) => pid);
  const scope = pids
    ? `the ${countProcesses(pids.length)} of -p`
    : 'all that you may dump, except those that the session needs';
  return (
    <Question
      title={others.length > 0 ? 'Switch a watcher of your own on?' : 'Switch the watcher on?'}
      sentences={[...others, WATCHER_PURPOSE, `It chooses among ${scope}.`]}
      keys={START_WATCHER_KEYS}
      answers={{ confirm: () => operations.startWatcher(pids) }}
    />
  );
}
