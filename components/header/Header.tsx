import { Box } from 'ink';
import type { ReactElement } from 'react';
import { GRAPHS_FROM, gpuHeight, machineHeight } from '../../src/tui/layout.ts';
import { gpuLines } from '../../src/tui/look/gpu-meters.ts';
import { widthOfSpans } from '../../src/tui/look/spans.ts';
import type { Size } from '../../src/tui/terminal/terminal.ts';
import { useScreenState, useSystem } from '../hooks/use-screen.ts';
import { useTerminalSize } from '../hooks/use-size.ts';
import { Line, Lines } from '../Line.tsx';
import { Graphs } from './Graphs.tsx';
import { Meters } from './Meters.tsx';
import { cpuLine, partsLine } from './machine-lines.ts';
import { TitleLine } from './TitleLine.tsx';

const GAP = 3;
const METER_LINES = 4;
const LEAST_CPU_CELLS = 26;

/** What memory is used for, and the CPUs: on a line each, or side by side. */
function MachineLines({ width, height }: Size): ReactElement {
  const { machine } = useSystem();
  if (height > 1) return <Lines lines={[partsLine(machine, width), cpuLine(machine, width)]} width={width} />;
  const use = partsLine(machine, width - GAP - LEAST_CPU_CELLS);
  // In steps, so that the CPUs don't move with each digit.
  const cells = Math.min(width - LEAST_CPU_CELLS, 8 * Math.ceil((widthOfSpans(use) + GAP) / 8));
  return (
    <Line spans={[...use, ' '.repeat(cells - widthOfSpans(use)), ...cpuLine(machine, width - cells)]} width={width} />
  );
}

function GpuMeters({ width }: Pick<Size, 'width'>): ReactElement | undefined {
  const { gpu } = useSystem();
  const height = useScreenState(gpuHeight);
  return gpu && height > 0 ? <Lines lines={gpuLines(gpu, width, height)} width={width} /> : undefined;
}

/** The tabs, then meters of the present on the left, and graphs of the past on the right. */
export function Header(): ReactElement {
  const { width } = useTerminalSize();
  const lines = useScreenState(machineHeight) - 1;
  const height = Math.min(METER_LINES, lines);
  const hasGraphs = width >= GRAPHS_FROM;
  const metersWidth = hasGraphs ? Math.floor(width * 0.52) : width;
  return (
    <>
      <TitleLine width={width} isAlone={height < METER_LINES} />
      <Box columnGap={GAP} flexShrink={0}>
        <Meters width={metersWidth} height={height} isAlone={!hasGraphs} />
        {hasGraphs && <Graphs width={width - metersWidth - GAP} height={height} />}
      </Box>
      {lines > height && <MachineLines width={width} height={lines - height} />}
      <GpuMeters width={width} />
    </>
  );
}
