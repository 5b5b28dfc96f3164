import { type GpuReading, gpuBytesOf } from '../../gpu/reading.ts';
import type { Process } from '../../processes/process.ts';
import { latestOf, type ProcessRow } from '../../processes/rows.ts';
import { NOTABLE_BYTES } from '../../processes/size-history.ts';
import { commandOf, titleOf, titleOfApplication } from '../../processes/titles.ts';
import { isElsewhere, type Unit } from '../../processes/units.ts';
import { countProcesses, shortBytes, shortDuration, shortPercent, signedBytes } from '../../text/figures.ts';
import { describeImage } from '../../text/images.ts';
import { fitUserNames } from '../../text/user-names.ts';
import { DISK_COLUMNS_FROM, isSortedByDisk } from '../layout.ts';
import { sparkline } from '../look/charts.ts';
import { type SortableColumn, sizeCell } from '../look/columns.ts';
import type { Span } from '../look/spans.ts';
import type { Settings } from '../settings.ts';
import { operationOn } from '../state/running.ts';
import type { RunningOperation } from '../state/state.ts';
import type { SystemSnapshot } from '../system.ts';
import { unfolds } from './application-rows.ts';

type ProcessColumn = SortableColumn<ProcessRow>;

export interface ColumnFacts {
  readonly system: SystemSnapshot;
  readonly settings: Settings;
  readonly running: readonly RunningOperation[];
  /** How far the commands are scrolled to the right. */
  readonly shift: number;
}

const SPARK_CELLS = 8;
const UNIT_CELLS = { least: 5, most: 16 } as const;
const IDLE_STEP_MS = 10_000;
const LEAST_GROWTH = 1024;
const FAST_GROWTH = 2 ** 20;
const LARGE_CHANGE = 100 * 2 ** 20;

const NO_PERCENT: Span = [shortPercent(0), 'dim'];
const NO_TREND: Span = ['▁'.repeat(SPARK_CELLS), 'dim'];

function percentCell(percent: number): Span {
  return percent < 0.05 ? NO_PERCENT : shortPercent(percent);
}

function growthCell(bytesPerSecond: number): Span {
  if (Math.abs(bytesPerSecond) < LEAST_GROWTH) return '';
  const text = `${signedBytes(bytesPerSecond)}/s`;
  return [text, bytesPerSecond >= FAST_GROWTH ? 'bad' : bytesPerSecond > 0 ? 'plain' : 'good'];
}

function changeCell(bytes: number): Span {
  if (Math.abs(bytes) < NOTABLE_BYTES) return '';
  return [signedBytes(bytes), bytes < 0 ? 'good' : bytes >= LARGE_CHANGE ? 'strong' : 'plain'];
}

/** `-` for a process that this user may not look into. Sorting by one keeps the other in sight too. */
function diskColumns(isSorted: boolean): ProcessColumn[] {
  return (['read', 'write'] as const).map((id) => ({
    id,
    title: id.toUpperCase(),
    about: `${id}s of the disks`,
    width: 7,
    rank: isSorted ? 2.7 : 11,
    fromWidth: isSorted ? 0 : DISK_COLUMNS_FROM,
    cell({ figures, process }): Span {
      const bytes = Math.round(figures[`${id}BytesPerSecond`]);
      return bytes > 0 ? `${shortBytes(bytes)}/s` : process.disk?.isHidden ? ['-', 'dim'] : '';
    },
  }));
}

/** None without a GPU. `-` where the driver doesn't say. */
function gpuColumns(reading: GpuReading | undefined): ProcessColumn[] {
  const cell = ({ figures: { gpuBytes }, process }: ProcessRow): Span =>
    gpuBytes > 0 || gpuBytesOf(process.gpuUse, reading) !== null ? sizeCell(gpuBytes) : ['-', 'dim'];
  return reading ? [{ id: 'gpu', title: 'GPU', about: 'memory on the GPUs', width: 6, rank: 2.2, cell }] : [];
}

function trendCell({ trend }: Process): Span {
  return trend ? [sparkline(trend.sizes, SPARK_CELLS), 'accent'] : NO_TREND;
}

/** In steps, so that the rows of idle processes stand still. `>` where it has not run since the screen opened. */
function idleCell({ activeAt, hasRun }: Process, now: number): Span {
  const ms = Math.floor((now - activeAt) / IDLE_STEP_MS) * IDLE_STEP_MS;
  return ms <= 0 ? '' : [`${hasRun ? '' : '>'}${shortDuration(ms)}`, 'dim'];
}

function stateOf(running: readonly RunningOperation[], { pid, isDumped, isPartlyDumped, state }: Process): Span {
  const verb = operationOn(running, pid)?.verb;
  if (verb) return [verb === 'Dumping' ? 'dumping' : 'restore', 'accent'];
  if (isDumped) return [isPartlyDumped ? 'partly' : 'dumped', 'dumped'];
  return [state, state === 'R' ? 'good' : 'DZ'.includes(state) ? 'bad' : state === 'T' ? 'strong' : 'dim'];
}

/** An application's is that of its liveliest process. */
function stateCell(running: readonly RunningOperation[], { process, application }: ProcessRow): Span {
  if (!application) return stateOf(running, process);
  const { members } = application;
  const busy = members.find(({ pid }) => operationOn(running, pid));
  const isPartly = members.some(({ isDumped, isPartlyDumped }) => isPartlyDumped || isDumped !== process.isDumped);
  if (isPartly && !busy) return ['partly', 'dumped'];
  return stateOf(running, busy ?? members.find(({ state }) => state === 'R') ?? process);
}

/** `--unit` takes a service's name without its suffix too. */
function unitCell(unit: Unit | undefined): string {
  return unit?.name.replace(/\.service$/, '') ?? '';
}

/** None until a process that has been in sight has a unit to name. */
function unitColumns(processes: readonly Process[], isSorted: boolean): ProcessColumn[] {
  if (!isSorted && !processes.some(({ unit }) => isElsewhere(unit))) return [];
  const longest = processes.reduce<number>((most, { unit }) => Math.max(most, unitCell(unit).length), UNIT_CELLS.least);
  const width = Math.min(UNIT_CELLS.most, longest);
  const cell = ({ process }: ProcessRow): Span => unitCell(process.unit);
  return [{ id: 'unit', title: 'UNIT', about: 'container or unit of systemd', width, rank: 9.5, align: 'left', cell }];
}

function describeRow({ process, application }: ProcessRow, showsPaths: boolean, width: number): string {
  if (!application || !unfolds(application)) return describeImage(process.dump, width) + commandOf(process, showsPaths);
  const { kind, name, members } = application;
  const title = kind === 'container' ? `container ${name}: ${titleOf(process)}` : titleOfApplication(application);
  const signalled = members.find(({ dump }) => dump?.waitingSignal);
  return `${describeImage(signalled?.dump, width)}${title} (${countProcesses(members.length)})`;
}

export function processColumns({ system, settings, running, shift }: ColumnFacts): ProcessColumn[] {
  const { processes, highestPid, machine, users } = system;
  const { isByApplication, showsPaths } = settings;
  const isTree = settings.isTree && !isByApplication;
  const size = (id: string, about: string, rank: number, bytes: (row: ProcessRow) => number): ProcessColumn => {
    return { id, title: id.toUpperCase(), about, width: 6, rank, cell: (row) => sizeCell(bytes(row)) };
  };
  const uids = processes.reduce((all, { uid }) => all.add(uid), new Set<number>());
  const owners = fitUserNames(new Map([...uids].map((uid) => [uid, users.of(uid)])));
  const memory = ({ figures }: ProcessRow): number => (100 * figures.rssBytes) / machine.room.totalBytes;
  const resident = size('rss', 'resident memory', 0, ({ figures }) => figures.rssBytes);
  const columns: ProcessColumn[] = [
    {
      id: 'pid',
      title: 'PID',
      about: 'process id',
      width: Math.max(3, String(highestPid).length),
      rank: 0,
      cell: ({ process }) => String(process.pid),
    },
    {
      id: 'user',
      title: 'USER',
      about: 'owner',
      width: owners.width,
      rank: 4,
      align: 'left',
      cell: ({ process }) => [owners.cells.get(process.uid) ?? '', process.uid === 0 ? 'dim' : 'plain'],
    },
    isByApplication ? { ...resident, title: 'HOLDS', about: 'memory, with what is shared counted once' } : resident,
    ...(isTree ? [size('total', 'resident memory, with descendants', 1, ({ totalBytes }) => totalBytes)] : []),
    size('frees', 'what a dump would free', 2, ({ figures }) => figures.freeableBytes),
    ...gpuColumns(system.gpu),
    {
      id: 'change',
      title: 'CHANGE',
      about: 'growth since the start, or z',
      width: 6,
      rank: 2.5,
      cell: ({ figures }) => changeCell(figures.changeBytes),
    },
    size('swap', 'memory in swap', 7, ({ figures }) => figures.swapBytes),
    {
      id: 'mem',
      title: '%MEM',
      about: 'share of memory',
      width: 4,
      rank: 6,
      cell: (row) => percentCell(memory(row)),
    },
    {
      id: 'cpu',
      title: '%CPU',
      about: 'share of one CPU',
      width: 4,
      rank: 3,
      cell: ({ figures }) => percentCell(figures.cpuPercent),
    },
    {
      id: 'trend',
      title: 'TREND',
      about: 'resident memory lately',
      width: SPARK_CELLS,
      rank: 10,
      cell: ({ process }) => trendCell(process),
    },
    {
      id: 'growth',
      title: 'GROWTH',
      about: 'how fast it grows',
      width: 8,
      rank: 8,
      cell: ({ figures }) => growthCell(figures.growthBytesPerSecond),
    },
    {
      id: 'idle',
      title: 'IDLE',
      about: 'time since it last ran',
      width: 4,
      rank: 9,
      cell: (row) => idleCell(latestOf(row), system.at),
    },
    ...diskColumns(isSortedByDisk(settings)),
    ...unitColumns(isByApplication ? [] : processes, settings.sortBy === 'unit'),
    {
      id: 'state',
      title: 'STATE',
      about: 'state',
      width: 7,
      rank: 0,
      align: 'left',
      cell: (row) => stateCell(running, row),
    },
    {
      id: 'command',
      title: isByApplication ? 'APPLICATION' : 'COMMAND',
      about: 'command line',
      width: 20,
      maxWidth: Number.POSITIVE_INFINITY,
      rank: 0,
      align: 'left',
      cell: (row, width) => [
        (row.branch + describeRow(row, showsPaths, width)).slice(shift),
        row.process.isDumped ? 'dumped' : 'plain',
      ],
    },
  ];
  return isByApplication ? columns.filter(({ id }) => id !== 'trend') : columns;
}
