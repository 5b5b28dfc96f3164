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

/** A line that has not changed costs Ink no new layout. */
const Painted = memo(({ text }: { readonly text: string }) => <Text>{text || ' '}</Text>);

/** One Text for a whole line: a Text for each cell makes a frame several times dearer. */
export function Line({ spans, width, fill }: Props): ReactElement {
  return <Painted text={paint(spans, width, useScreen().theme, fill)} />;
}

export function Lines({ lines, width }: { readonly lines: readonly Spans[]; readonly width: number }): ReactElement[] {
  // biome-ignore lint/suspicious/noArrayIndexKey: a line is its place on the screen.
  return lines.map((spans, y) => <Line key={y} spans={spans} width={width} />);
}
