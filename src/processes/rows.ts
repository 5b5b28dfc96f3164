// Processes as the rows of a list or of a tree, in a chosen order. All of it is pure.

import { Families } from './family.ts';
import type { Application } from './grouping.ts';
import type { Process } from './process.ts';

/** The figures that add up over a branch of the tree. */
export type Figures = Pick<
  Process,
  | 'rssBytes'
  | 'freeableBytes'
  | 'swapBytes'
  | 'gpuBytes'
  | 'cpuPercent'
  | 'changeBytes'
  | 'growthBytesPerSecond'
  | 'readBytesPerSecond'
  | 'writeBytesPerSecond'
>;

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
  /** Of the row for several dumped ones that this is, or lies under. */
  readonly foldKey?: string;
  /** The keys of the rows that are folded into it. */
  readonly standsFor?: ReadonlySet<string>;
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
  return rows
    .map((_, index) => index)
    .sort(compareAt)
    .map((index) => rows[index] as Row);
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

export function addFigures(a: Figures, b: Figures): Figures {
  return {
    rssBytes: a.rssBytes + b.rssBytes,
    freeableBytes: a.freeableBytes + b.freeableBytes,
    swapBytes: a.swapBytes + b.swapBytes,
    gpuBytes: a.gpuBytes + b.gpuBytes,
    cpuPercent: a.cpuPercent + b.cpuPercent,
    changeBytes: a.changeBytes + b.changeBytes,
    growthBytesPerSecond: a.growthBytesPerSecond + b.growthBytesPerSecond,
    readBytesPerSecond: a.readBytesPerSecond + b.readBytesPerSecond,
    writeBytesPerSecond: a.writeBytesPerSecond + b.writeBytesPerSecond,
  };
}

function addBranch({ figures, process }: ProcessRow, child: ProcessRow): ProcessRow {
  return rowOf(process, addFigures(figures, child.figures));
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
