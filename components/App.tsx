import type { ReactElement } from 'react';
import type { Theme } from '../src/tui/look/theme.ts';
import type { Frame } from '../src/tui/model.ts';
import { Body } from './Body.tsx';
import { Dialog } from './Dialog.tsx';
import { Header } from './Header.tsx';
import { jobLine } from './job-line.ts';
import { Lines, ThemeContext } from './Line.tsx';
import { Pane } from './Pane.tsx';

export function App({ frame, theme }: { readonly frame: Frame; readonly theme: Theme }): ReactElement {
  const { size, body, bodyHeight, dialog, jobs, status, keys, system } = frame;
  const { width } = size;
  const footer = [...jobs.map((job) => jobLine(job, width)), ...status, keys.flatMap(({ spans }) => spans)];
  return (
    <ThemeContext value={theme}>
      <Pane {...size}>
        <Header frame={frame} />
        <Body body={body} machine={system.machine} size={{ width, height: bodyHeight }} />
        {dialog && <Dialog {...dialog} width={width} />}
        <Lines lines={footer} width={width} />
      </Pane>
    </ThemeContext>
  );
}
