import type { ReactElement } from 'react';
import { useScreenState } from '../hooks/use-screen.ts';
import { DumpDialog } from './DumpDialog.tsx';
import { LittleGainDialog } from './LittleGainDialog.tsx';
import { PruneDialog } from './PruneDialog.tsx';
import { QuitDialog } from './QuitDialog.tsx';
import { RoomDialog } from './RoomDialog.tsx';
import { SignalDialog } from './SignalDialog.tsx';
import { SignalDumpedDialog } from './SignalDumpedDialog.tsx';
import { SignalWaitsDialog } from './SignalWaitsDialog.tsx';
import { SortDialog } from './SortDialog.tsx';
import { StartWatcherDialog } from './StartWatcherDialog.tsx';
import { StopWatcherDialog } from './StopWatcherDialog.tsx';
import { UserDialog } from './UserDialog.tsx';

export function OpenDialog(): ReactElement | null {
  const dialog = useScreenState((state) => state.dialog);
  switch (dialog?.kind) {
    case undefined:
      return null;
    case 'dump':
      return <DumpDialog {...dialog} />;
    case 'little-gain':
      return <LittleGainDialog {...dialog} />;
    case 'room':
      return <RoomDialog {...dialog} />;
    case 'signal':
      return <SignalDialog {...dialog} />;
    case 'signal-dumped':
      return <SignalDumpedDialog {...dialog} />;
    case 'signal-waits':
      return <SignalWaitsDialog {...dialog} />;
    case 'sort':
      return <SortDialog {...dialog} />;
    case 'user':
      return <UserDialog />;
    case 'prune':
      return <PruneDialog />;
    case 'start-watcher':
      return <StartWatcherDialog />;
    case 'stop-watcher':
      return <StopWatcherDialog {...dialog} />;
    case 'quit':
      return <QuitDialog />;
  }
}
