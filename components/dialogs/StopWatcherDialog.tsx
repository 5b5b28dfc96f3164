import type { ReactElement } from 'react';
import { STOP_WATCHER_KEYS } from '../../src/tui/keymap.ts';
import type { WatcherStatus } from '../../src/watch/journal.ts';
import { useOperations } from '../hooks/use-screen.ts';
import { Question } from './Question.tsx';

export function StopWatcherDialog({ watcher }: { readonly watcher: WatcherStatus }): ReactElement {
  const { stopWatcher } = useOperations();
  return (
    <Question
      title="Switch the watcher off?"
      sentences={[`Watcher ${watcher.pid} restores what it has dumped, and ends.`, watcher.summary]}
      keys={STOP_WATCHER_KEYS}
      answers={{ confirm: () => stopWatcher(watcher) }}
    />
  );
}
