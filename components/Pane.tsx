import { Box } from 'ink';
import type { ReactElement, ReactNode } from 'react';
import type { Spans } from '../src/tui/look/spans.ts';
import type { Size } from '../src/tui/terminal/terminal.ts';
import { Lines } from './Line.tsx';

/** Things from the top down. What doesn't fit is cut off, and never squeezed together. */
export function Pane({ width, height, children }: Size & { readonly children?: ReactNode }): ReactElement {
  return (
    <Box width={width} height={Math.max(0, height)} flexShrink={0} flexDirection="column" overflowY="hidden">
      <Box flexDirection="column" flexShrink={0}>
        {children}
      </Box>
    </Box>
  );
}

/** As many of these lines as fit. */
export function TextPane({ width, height, lines }: Size & { readonly lines: readonly Spans[] }): ReactElement {
  const shown = Math.max(0, height);
  return (
    <Box width={width} height={shown} flexShrink={0} flexDirection="column">
      <Lines lines={lines.slice(0, shown)} width={width} />
    </Box>
  );
}
