import { Text } from 'ink';
import { memo, type ReactElement } from 'react';
import type { Spans, Tone } from '../src/tui/look/spans.ts';
import { paint } from '../src/tui/look/theme.ts';
import { useScreen } from './hooks/use-screen.ts';

interface Props {
  readonly spans: Spans;
  /** Whatever is longer is cut off. */
  readonly width: number;
  /** The tone of its plain text, and of the rest of its width. */
  readonly fill?: Tone;
}

/** Lines that have been through `paint`, as one Text: Ink's work grows with the number of those, and little with their size. */
export const Painted = memo(({ text }: { readonly text: string }) => <Text>{text || ' '}</Text>);

export function Line({ spans, width, fill }: Props): ReactElement {
  return <Painted text={paint(spans, width, useScreen().theme, fill)} />;
}

export function Lines({
  lines,
  width,
}: {
  readonly lines: readonly Spans[];
  readonly width: number;
}): ReactElement | null {
  const { theme } = useScreen();
  return lines.length > 0 ? <Painted text={lines.map((spans) => paint(spans, width, theme)).join('\n')} /> : null;
}
