import { Box } from 'ink';
import type { ReactElement } from 'react';
import { headerHeight } from '../../src/tui/layout.ts';
import { useScreenState } from '../hooks/use-screen.ts';
import { useTerminalSize } from '../hooks/use-size.ts';
import { Graphs } from './Graphs.tsx';
import { Meters } from './Meters.tsx';
import { TitleLine } from './TitleLine.tsx';

const GRAPHS_FROM = 96;
const GAP = 3;

/** The tabs, then meters of the present on the left, and graphs of the past on the right. */
export function Header(): ReactElement {
  const { width } = useTerminalSize();
  const height = useScreenState(headerHeight) - 1;
  const metersWidth = width >= GRAPHS_FROM ? Math.floor(width * 0.52) : width;
  return (
    <>
      <TitleLine width={width} showsWarning={height < 4} />
      <Box columnGap={GAP} flexShrink={0}>
        <Meters width={metersWidth} height={height} />
        {width >= GRAPHS_FROM && <Graphs width={width - metersWidth - GAP} height={height} />}
      </Box>
    </>
  );
}
