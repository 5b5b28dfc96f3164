import type { Process } from '../../processes/process.ts';
import { shortBytes, shortDuration, shortPercent } from '../../text/figures.ts';
import { describeImage } from '../../text/images.ts';
import { fitUserNames } from '../../text/user-names.ts';
import { sparkline, thin } from '../look/charts.ts';
import type { Column } from '../look/columns.ts';
import type { Span } from '../look/spans.ts';
import type { Desk } from '../model.ts';
import type { ProcessRow, SortValue } from './process-rows.ts';

export interface ProcessColumn extends Column<ProcessRow> {
  readonly about: string;
  readonly sortValue: SortValue;
}

const SPARK_CELLS = 8;
const IDLE_STEP_MS = 10_000;
const [LEAST_GROWTH, FAST_GROWTH] = [1024, 2 ** 20];

export function sizeCell(bytes: number): Span {
  return [shortBytes(bytes), bytes === 0 ? 'dim' : bytes >= 2 ** 30 ? 'strong' : 'plain'];
}

function percentCell(percent: number): Span {
  return [shortPercent(percent), percent < 0.05 ? 'dim' : 'plain'];
}

export function growthCell(bytesPerSecond: number): Span {
  if (Math.abs(bytesPerSecond) < LEAST_GROWTH) return '';
  const text = `${bytesPerSecond > 0 ? '+' : '-'}${shortBytes(Math.abs(bytesPerSecond))}/s`;
  return [text, bytesPerSecond >= FAST_GROWTH ? 'bad' : bytesPerSecond > 0 ? 'plain' : 'good'];
}

function trendCell({ trend }: Process): Span {
  return trend ? [sparkline(thin(trend.sizes, SPARK_CELLS), SPARK_CELLS), 'accent'] : ['▁'.repeat(SPARK_CELLS), 'dim'];
}

/** In steps, so that the rows of idle processes stand still. `>` where it has not run since the screen opened. */
function idleCell({ activeAt, hasRun }: Process, now: number): Span {
  const ms = Math.floor((now - activeAt) / IDLE_STEP_MS) * IDLE_STEP_MS;
  return ms <= 0 ? '' : [`${hasRun ? '' : '>'}${shortDuration(ms)}`, 'dim'];
}

function stateOf(desk: Desk, { pid, isDumped, state }: Process): Span {
  const verb = desk.jobs.of(pid)?.request.verb;
  if (verb) return [verb === 'Dumping' ? 'dumping' : 'restore', 'accent'];
  if (isDumped) return ['dumped', 'dumped'];
  return [state, state === 'R' ? 'good' : 'DZ'.includes(state) ? 'bad' : state === 'T' ? 'strong' : 'dim'];
}

function commandOf({ command, name }: Process, showsPaths: boolean): string {
  const line = showsPaths ? command : command.replace(/^\/\S*\/(?=\S)/, '');
  // Without its name, a script or a renamed process would be known only by its interpreter.
  return line.includes(name) ? line : `${name}: ${line}`;
}

/** `shift` is how far the commands are scrolled to the right. */
export function processColumns(desk: Desk, shift: number): ProcessColumn[] {
  const { table, machine, users, refreshedAt } = desk.system;
  const { isTree, showsPaths } = desk.settings;
  const size = (id: string, about: string, rank: number, sortValue: (row: ProcessRow) => number): ProcessColumn => {
    return { id, title: id.toUpperCase(), about, width: 6, rank, sortValue, cell: (row) => sizeCell(sortValue(row)) };
  };
  const owners = fitUserNames(new Map(table.processes.map(({ uid }) => [uid, users.of(uid)])));
  const growth: SortValue = ({ figures }) => figures.growthBytesPerSecond;
  const memory = ({ figures }: ProcessRow): number => (100 * figures.rssBytes) / machine.room.totalBytes;
  return [
    {
      ...{ id: 'pid', title: 'PID', about: 'process id', width: Math.max(3, String(table.highestPid).length), rank: 0 },
      sortValue: ({ process }) => process.pid,
      cell: ({ process }) => String(process.pid),
    },
    {
      ...{ id: 'user', title: 'USER', about: 'owner', width: owners.width, rank: 4, align: 'left' },
      sortValue: ({ process }) => users.of(process.uid),
      cell: ({ process }) => [owners.cells.get(process.uid) ?? '', process.uid === 0 ? 'dim' : 'plain'],
    },
    size('rss', 'resident memory', 0, ({ figures }) => figures.rssBytes),
    ...(isTree ? [size('total', 'resident memory, with descendants', 1, ({ totalBytes }) => totalBytes)] : []),
    size('frees', 'what a dump would free', 2, ({ figures }) => figures.freeableBytes),
    size('swap', 'memory in swap', 7, ({ figures }) => figures.swapBytes),
    {
      ...{ id: 'mem', title: '%MEM', about: 'share of memory', width: 4, rank: 6 },
      sortValue: memory,
      cell: (row) => percentCell(memory(row)),
    },
    {
      ...{ id: 'cpu', title: '%CPU', about: 'share of one CPU', width: 4, rank: 3 },
      sortValue: ({ figures }) => figures.cpuPercent,
      cell: ({ figures }) => percentCell(figures.cpuPercent),
    },
    {
      ...{ id: 'trend', title: 'TREND', about: 'resident memory lately', width: SPARK_CELLS, rank: 10 },
      sortValue: growth,
      cell: ({ process }) => trendCell(process),
    },
    {
      ...{ id: 'growth', title: 'GROWTH', about: 'how fast it grows', width: 8, rank: 8 },
      sortValue: growth,
      cell: ({ figures }) => growthCell(figures.growthBytesPerSecond),
    },
    {
      ...{ id: 'idle', title: 'IDLE', about: 'time since it last ran', width: 4, rank: 9 },
      sortValue: ({ process }) => -process.activeAt,
      cell: ({ process }) => idleCell(process, refreshedAt),
    },
    {
      ...{ id: 'state', title: 'STATE', about: 'state', width: 7, rank: 0, align: 'left' },
      sortValue: ({ process }) => process.state,
      cell: ({ process }) => stateOf(desk, process),
    },
    {
      ...{
        id: 'command',
        title: 'COMMAND',
        about: 'command line',
        width: 20,
        maxWidth: Number.POSITIVE_INFINITY,
        rank: 0,
        align: 'left',
      },
      sortValue: ({ process }) => commandOf(process, showsPaths).toLowerCase(),
      cell: ({ process, branch }, width) => [
        (branch + describeImage(process.dump, width) + commandOf(process, showsPaths)).slice(shift),
        process.isDumped ? 'dumped' : 'plain',
      ],
    },
  ];
}
