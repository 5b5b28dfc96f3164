// Which processes are shown, and in what order.

import type { Application } from '../../processes/application.ts';
import { Families } from '../../processes/family.ts';
import type { Process } from '../../processes/process.ts';
import type { Order } from '../look/columns.ts';
import type { Settings } from '../settings.ts';
import type { SystemSnapshot } from '../system.ts';

/** The figures that add up over a branch of the tree. */
export type Figures = Pick<Process, 'rssBytes' | 'freeableBytes' | 'swapBytes' | 'cpuPercent' | 'growthBytesPerSecond'>;

export interface ProcessRow {
  readonly key: string;
  /** For an application's row, its first. */
  readonly process: Process;
  readonly application?: Application<Process>;
  /** The process's own or, for a folded branch, those of the whole branch. */
  readonly figures: Figures;
  /** In a tree: the lines before the command, and the resident size of the process with its descendants. */
  readonly branch: string;
  readonly totalBytes: number;
}

export type SortValue = (row: ProcessRow) => number | string;

export interface Arrangement {
  readonly sortValue: SortValue;
  readonly isDescending: boolean;
}

/** Those that a key acts on. */
export function processesOf({ application, process }: ProcessRow): readonly Process[] {
  return application?.members ?? [process];
}

/** Of a row's processes, the one that ran last. */
export function latestOf({ application, process }: ProcessRow): Process {
  return application?.members.reduce((latest, one) => (one.activeAt > latest.activeAt ? one : latest)) ?? process;
}

function hasDumped({ application, process }: ProcessRow): boolean {
  return application ? application.members.some(({ isDumped }) => isDumped) : process.isDumped;
}

/** Dumped processes come first: they have no size left to keep them in sight. */
export function sortRows<Row extends ProcessRow>(
  rows: readonly Row[],
  { sortValue, isDescending }: Arrangement,
): Row[] {
  const sign = isDescending ? -1 : 1;
  const values = rows.map(sortValue);
  const pids = rows.map(({ process }) => process.pid);
  const compareAt = (a: number, b: number): number => {
    const first = values[a] as number | string;
    const second = values[b] as number | string;
    if (first === second) return (pids[a] as number) - (pids[b] as number);
    return first < second ? -sign : sign;
  };
  // Indexes are sorted, since an object for each of thousands of rows keeps the garbage collector busy.
  const sorted = rows
    .map((_, index) => index)
    .sort(compareAt)
    .map((index) => rows[index] as Row);
  const dumped = sorted.filter(hasDumped);
  return dumped.length === 0 ? sorted : dumped.concat(sorted.filter((row) => !hasDumped(row)));
}

function rowOf(process: Process, figures: Figures = process): ProcessRow {
  return { key: process.key, process, figures, branch: '', totalBytes: figures.rssBytes };
}

/** A process is updated in place, so its row in the list never has to be made again. */
class ListRow implements ProcessRow {
  readonly key: string;
  readonly figures: Figures;
  readonly branch = '';

  constructor(readonly process: Process) {
    this.key = process.key;
    this.figures = process;
  }

  get totalBytes(): number {
    return this.process.rssBytes;
  }
}

const listRowsMade = new WeakMap<Process, ListRow>();

function listRowOf(process: Process): ProcessRow {
  let row = listRowsMade.get(process);
  if (!row) {
    row = new ListRow(process);
    listRowsMade.set(process, row);
  }
  return row;
}

export function listRows(processes: readonly Process[], arrangement: Arrangement): ProcessRow[] {
  return sortRows(processes.map(listRowOf), arrangement);
}

/** With the figures of the whole branch, so that a small parent of large children sorts as large. */
interface Node extends ProcessRow {
  readonly children: Node[];
}

function addBranch({ figures: a, process }: ProcessRow, { figures: b }: ProcessRow): ProcessRow {
  return rowOf(process, {
    rssBytes: a.rssBytes + b.rssBytes,
    freeableBytes: a.freeableBytes + b.freeableBytes,
    swapBytes: a.swapBytes + b.swapBytes,
    cpuPercent: a.cpuPercent + b.cpuPercent,
    growthBytesPerSecond: a.growthBytesPerSecond + b.growthBytesPerSecond,
  });
}

/** A process whose parent is not shown is a root. */
function growForest(processes: readonly Process[]): Node[] {
  const families = new Families(processes);
  const nodes = new Map<Process, Node>();
  const nodesOf = (members: readonly Process[]): Node[] => members.flatMap((member) => nodes.get(member) ?? []);
  const parentsFirst = [...families.roots, ...families.descendantsOf(families.roots.map(({ pid }) => pid))];
  for (const process of parentsFirst.reverse()) {
    const children = nodesOf(families.childrenOf(process.pid));
    nodes.set(process, { ...children.reduce(addBranch, rowOf(process)), children });
  }
  return nodesOf(families.roots);
}

const MAX_INDENT = 60;

export function treeRows(
  processes: readonly Process[],
  arrangement: Arrangement,
  folded: ReadonlySet<string>,
): ProcessRow[] {
  const rows: ProcessRow[] = [];
  const pending = sortRows(growForest(processes), arrangement)
    .map((node) => ({ node, stem: '', indent: '' }))
    .reverse();
  for (let next = pending.pop(); next; next = pending.pop()) {
    const {
      node: { children, ...row },
      stem,
      indent,
    } = next;
    const isFolded = children.length > 0 && folded.has(row.key);
    rows.push({ ...row, figures: isFolded ? row.figures : row.process, branch: isFolded ? `${stem}▸ ` : stem });
    for (const [index, node] of (isFolded ? [] : sortRows(children, arrangement).reverse()).entries()) {
      const [own, below] = index === 0 ? ['└─ ', '   '] : ['├─ ', '│  '];
      pending.push({ node, stem: indent + own, indent: (indent + below).slice(-MAX_INDENT) });
    }
  }
  return rows;
}

/** Any of the parts between `|`, in the command or a name whatever the case, or as the start of the PID. */
export function matcher(text: string): (process: Process, applicationName?: string) => boolean {
  const parts = text.toLowerCase().split('|').filter(Boolean);
  return ({ pid, name, command }, applicationName = '') =>
    parts.length === 0 ||
    parts.some(
      (part) => String(pid).startsWith(part) || `${applicationName}\n${name}\n${command}`.toLowerCase().includes(part),
    );
}

export function commandOf({ command, name }: Process, showsPaths: boolean): string {
  const line = showsPaths ? command : command.replace(/^\/\S*\/(?=\S)/, '');
  // Without its name, a script or a renamed process would be known only by its interpreter.
  return line.includes(name) ? line : `${name}: ${line}`;
}

type Users = SystemSnapshot['users'];

/** By the column's id. */
const SORT_VALUES: Readonly<Record<string, (row: ProcessRow, settings: Settings, users: Users) => number | string>> = {
  pid: ({ process }) => process.pid,
  user: ({ process }, _, users) => users.of(process.uid),
  rss: ({ figures }) => figures.rssBytes,
  total: ({ totalBytes }) => totalBytes,
  frees: ({ figures }) => figures.freeableBytes,
  swap: ({ figures }) => figures.swapBytes,
  mem: ({ figures }) => figures.rssBytes,
  cpu: ({ figures }) => figures.cpuPercent,
  trend: ({ figures }) => figures.growthBytesPerSecond,
  growth: ({ figures }) => figures.growthBytesPerSecond,
  idle: (row) => -latestOf(row).activeAt,
  state: ({ process }) => process.state,
  command: ({ process, application }, { showsPaths }) =>
    (application?.name ?? commandOf(process, showsPaths)).toLowerCase(),
};

/** By memory, if the settings name a column that isn't there. */
export function processOrder({ sortBy, isDescending, isTree, isByApplication }: Settings): Order {
  const absent = isByApplication ? ['total', 'trend'] : isTree ? [] : ['total'];
  const isThere = Object.hasOwn(SORT_VALUES, sortBy) && !absent.includes(sortBy);
  return { by: isThere ? sortBy : 'rss', isDescending };
}

export interface RowChoices {
  readonly settings: Settings;
  readonly users: Users;
  readonly filter: string;
  readonly uid: number | undefined;
  readonly folded: ReadonlySet<string>;
  readonly unfolded: ReadonlySet<string>;
  /** They were asked for by PID, so a kernel thread among them is shown. */
  readonly areNamed: boolean;
}

export function arrangementOf({ settings, users }: RowChoices): Arrangement {
  const { by, isDescending } = processOrder(settings);
  const valueOfRow = SORT_VALUES[by];
  return { sortValue: (row) => valueOfRow?.(row, settings, users) ?? 0, isDescending };
}

export function processRows(processes: readonly Process[], choices: RowChoices): ProcessRow[] {
  const { settings, filter, uid, folded, areNamed } = choices;
  const matches = matcher(filter);
  const showsKernel = settings.showsKernelThreads || areNamed;
  const listed = showsKernel ? processes : processes.filter(({ isKernelThread }) => !isKernelThread);
  const isNarrowed = filter !== '' || uid !== undefined;
  const shown = isNarrowed ? listed.filter((one) => (uid ?? one.uid) === one.uid && matches(one)) : listed;
  const arrangement = arrangementOf(choices);
  return settings.isTree ? treeRows(shown, arrangement, folded) : listRows(shown, arrangement);
}
