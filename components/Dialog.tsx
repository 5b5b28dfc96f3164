import { Box } from 'ink';
import { type ReactElement, useContext } from 'react';
import { DIALOG_MARGIN } from '../src/tui/layout.ts';
import type { Spans } from '../src/tui/look/spans.ts';
import { Lines, ThemeContext } from './Line.tsx';

interface Props {
  readonly title: string;
  readonly lines: readonly Spans[];
  readonly width: number;
}

/** It sits just above the key bar, which shows its answers. */
export function Dialog({ title, lines, width }: Props): ReactElement {
  const borderStyle = useContext(ThemeContext).hasUnicode ? 'round' : 'classic';
  return (
    <Box
      width={Math.max(width, DIALOG_MARGIN.width)}
      flexShrink={0}
      flexDirection="column"
      borderStyle={borderStyle}
      paddingX={1}
    >
      <Lines lines={[[[title, 'strong']], ...lines]} width={width - DIALOG_MARGIN.width} />
    </Box>
  );
}
