import type { ReactElement } from 'react';
import type { ScreenContext } from '../src/tui/context.ts';
import { OpenDialog } from './dialogs/OpenDialog.tsx';
import { KeyBar } from './footer/KeyBar.tsx';
import { ProgressLines } from './footer/ProgressLines.tsx';
import { StatusLines } from './footer/StatusLines.tsx';
import { Header } from './header/Header.tsx';
import { ScreenProvider } from './hooks/use-screen.ts';
import { useCancelKeys, useScreenKeys } from './hooks/use-screen-keys.ts';
import { useTerminalSize } from './hooks/use-size.ts';
import { Pane } from './Pane.tsx';
import { PresentView } from './views/PresentView.tsx';

function Screen(): ReactElement {
  useScreenKeys();
  useCancelKeys();
  return (
    <Pane {...useTerminalSize()}>
      <Header />
      <PresentView />
      <OpenDialog />
      <ProgressLines />
      <StatusLines />
      <KeyBar />
    </Pane>
  );
}

export function App({ context }: { readonly context: ScreenContext }): ReactElement {
  return (
    <ScreenProvider value={context}>
      <Screen />
    </ScreenProvider>
  );
}
