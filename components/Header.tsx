import { Box } from 'ink';
import type { ReactElement } from 'react';
import { countProcesses } from '../src/text/figures.ts';
import { joinFitting, type Spans, widthOfSpans } from '../src/tui/look/spans.ts';
import type { Frame } from '../src/tui/model.ts';
import { Line, Lines } from './Line.tsx';
import { meterLines, warningOf } from './meters.ts';
import { Pane } from './Pane.tsx';
import { stripLines } from './series.ts';

const [GRAPHS_FROM, GAP] = [96, 3];

function titleLine({ tabs, flags, system, size, headerHeight }: Frame): Spans {
  const left = tabs.flatMap(({ spans }) => spans);
  const room = size.width - widthOfSpans(left) - 1;
  const processes = system.table.processes.reduce((total, { isKernelThread }) => total + Number(!isKernelThread), 0);
  const facts: Array<Spans | false> = [
    ...flags,
    headerHeight < 5 && warningOf(system, room),
    system.watchers.length > 0 && [['guard on', 'good']],
    [`engine ${system.engine}`],
    [countProcesses(processes)],
    system.watchers.length === 0 && [['guard off', 'dim']],
    [`CPU ${Math.round(system.machine.cpuPercent)}%`],
  ];
  const right = joinFitting(facts, room);
  return [...left, ' '.repeat(Math.max(1, room + 1 - widthOfSpans(right))), ...right];
}

/** The tabs, then meters of the present on the left, and graphs of the past on the right. */
export function Header({ frame }: { readonly frame: Frame }): ReactElement {
  const { system, headerHeight, size } = frame;
  const height = headerHeight - 1;
  const metersWidth = size.width >= GRAPHS_FROM ? Math.floor(size.width * 0.52) : size.width;
  const graphsWidth = size.width - metersWidth - GAP;
  return (
    <Pane height={headerHeight}>
      <Line spans={titleLine(frame)} width={size.width} />
      <Box columnGap={GAP}>
        <Pane height={height} width={metersWidth}>
          <Lines lines={meterLines(system, metersWidth)} width={metersWidth} />
        </Pane>
        {graphsWidth > 0 && (
          <Pane height={height} width={graphsWidth}>
            <Lines lines={stripLines(system.machine, graphsWidth)} width={graphsWidth} />
          </Pane>
        )}
      </Box>
    </Pane>
  );
}
