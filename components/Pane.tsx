import { Box } from 'ink';
import type { ReactElement, ReactNode } from 'react';

interface Props {
  /** Without one, it takes what its neighbours leave. */
  readonly height?: number;
  readonly width?: number;
  readonly children?: ReactNode;
}

/** Lines from the top down. Those that don't fit are cut off, and never squeezed together. */
export function Pane({ height, width, children }: Props): ReactElement {
  const size = height === undefined ? { flexGrow: 1, flexBasis: 0 } : { height, flexShrink: 0 };
  return (
    <Box {...size} width={width} flexDirection="column" overflowY="hidden">
      <Box flexDirection="column" flexShrink={0}>
        {children}
      </Box>
    </Box>
  );
}
