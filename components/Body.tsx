import { Box } from 'ink';
import type { ReactElement } from 'react';
import type { Machine } from '../src/processes/machine.ts';
import { detailsHeight, mapsSummaryHeight } from '../src/tui/layout.ts';
import type { Body as Model } from '../src/tui/model.ts';
import type { Size } from '../src/tui/terminal/terminal.ts';
import { Details } from './Details.tsx';
import { History } from './History.tsx';
import { Line, Lines } from './Line.tsx';
import { MapsSummary } from './MapsSummary.tsx';
import { Pane } from './Pane.tsx';
import { Table } from './Table.tsx';

interface Props {
  readonly body: Model;
  readonly machine: Machine;
  readonly size: Size;
}

/** The present view. */
export function Body({ body, machine, size }: Props): ReactElement {
  const { width, height } = size;
  if (body.kind === 'history') return <History machine={machine} size={size} />;
  if (body.kind === 'text')
    return (
      <Pane height={height}>
        <Lines lines={body.lines} width={width} />
      </Pane>
    );
  const details = body.kind === 'processes' ? detailsHeight(size) : 0;
  return (
    <Box height={height} flexShrink={0} flexDirection="column" overflowY="hidden">
      {body.kind === 'maps' && <MapsSummary {...body} size={{ width, height: mapsSummaryHeight(size) }} />}
      <Table {...body.table} width={width} />
      {body.kind === 'processes' && details > 0 && <Details {...body} size={{ width, height: details }} />}
      {details === 0 && body.note.length > 0 && (
        <Pane height={1}>
          <Line spans={body.note} width={width} />
        </Pane>
      )}
    </Box>
  );
}
