import { Box } from 'ink';
import type { ReactElement } from 'react';
import { DIALOG_MARGIN } from '../../src/tui/layout.ts';
import type { Spans } from '../../src/tui/look/spans.ts';
import { useScreen } from '../hooks/use-screen.ts';
import { useDialogLines, useDialogRoom } from '../hooks/use-size.ts';
import { Lines } from '../Line.tsx';

interface Props {
  readonly title: string;
  /** The most important come first: a small terminal cuts off the rest. */
  readonly lines: readonly Spans[];
}

/** The box of every dialog. It sits just above the key bar, which shows its answers. */
export function Dialog({ title, lines }: Props): ReactElement {
  const { theme } = useScreen();
  const { width, height } = useDialogRoom();
  const shown = lines.slice(0, height);
  useDialogLines(shown.length);
  return (
    <Box
      width={Math.max(0, width) + DIALOG_MARGIN.width}
      flexShrink={0}
      flexDirection="column"
      borderStyle={theme.hasUnicode ? 'round' : 'classic'}
      paddingX={1}
    >
      <Lines lines={[[[title, 'strong']], ...shown]} width={width} />
    </Box>
  );
}
