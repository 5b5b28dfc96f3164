import { Box } from 'ink';
import type { ComponentType, ReactElement } from 'react';
import { viewOf } from '../../src/tui/state/navigation.ts';
import type { ViewName } from '../../src/tui/state/state.ts';
import { useScreenState } from '../hooks/use-screen.ts';
import { useViewSize } from '../hooks/use-size.ts';
import { HelpView } from './HelpView.tsx';
import { HistoryView } from './HistoryView.tsx';
import { ImagesView } from './ImagesView.tsx';
import { MapsView } from './MapsView.tsx';
import { ProcessesView } from './ProcessesView.tsx';
import { WatchersView } from './WatchersView.tsx';

const VIEWS: Readonly<Record<ViewName, ComponentType>> = {
  processes: ProcessesView,
  images: ImagesView,
  history: HistoryView,
  watchers: WatchersView,
  maps: MapsView,
  help: HelpView,
};

export function PresentView(): ReactElement {
  const View = VIEWS[useScreenState(viewOf)];
  return (
    <Box height={useViewSize().height} flexShrink={0} flexDirection="column">
      <View />
    </Box>
  );
}
