import type { Dump, DumpState } from '../../operations/images.ts';
import { formatDuration } from '../../text/durations.ts';
import { count, sum } from '../../text/figures.ts';
import { formatBytes } from '../../text/sizes.ts';
import { ask } from '../dialogs/question.ts';
import { askForImage, restoreOne } from '../dialogs/restore.ts';
import { type ActionsOf, IMAGE_KEYS, MOVE_KEYS } from '../keymap.ts';
import type { Column } from '../look/columns.ts';
import type { Span, Spans } from '../look/spans.ts';
import type { Body, Desk, View } from '../model.ts';
import { nameAll, restoreAll } from '../operations.ts';
import type { Size } from '../terminal/terminal.ts';
import { sizeCell } from './process-columns.ts';
import { Table } from './table.ts';

type Row = Dump & { readonly key: string };

const MEANINGS: Readonly<Record<DumpState, string>> = {
  dumped: 'its process waits for it',
  writing: 'the dump is under way',
  orphaned: 'its process has ended',
  stale: 'its process runs without it',
  foreign: 'it is from another host or container',
};

const knownSize = (bytes: number | undefined): Span => (bytes === undefined ? '-' : sizeCell(bytes));
const age = ({ createdMs }: Row): string => (createdMs === undefined ? '-' : formatDuration(Date.now() - createdMs));
const state = (row: Row): Span => [
  row.state,
  row.state === 'dumped' ? 'dumped' : row.state === 'writing' ? 'accent' : 'bad',
];

function place({ path, isMissing, command }: Row): Span {
  if (path) return isMissing ? [`(missing) ${path}`, 'bad'] : path;
  return command ? `| ${command}` : ['(no record of where)', 'dim'];
}

const COLUMNS: ReadonlyArray<Column<Row>> = [
  { id: 'pid', title: 'PID', width: 7, rank: 0, cell: ({ pid }) => String(pid) },
  { id: 'name', title: 'NAME', width: 15, rank: 2, align: 'left', cell: ({ name }) => name },
  { id: 'state', title: 'STATE', width: 8, rank: 0, align: 'left', cell: state },
  { id: 'freed', title: 'FREED', width: 5, rank: 4, cell: ({ freedBytes }) => knownSize(freedBytes) },
  { id: 'image', title: 'IMAGE', width: 5, rank: 1, cell: ({ imageBytes }) => knownSize(imageBytes) },
  { id: 'age', title: 'AGE', width: 6, rank: 3, cell: age },
  { id: 'engine', title: 'ENGINE', width: 6, rank: 6, align: 'left', cell: ({ engine }) => engine },
  { id: 'place', title: 'PLACE', width: 20, maxWidth: Number.POSITIVE_INFINITY, rank: 5, align: 'left', cell: place },
];

export class ImagesView implements View {
  readonly title = 'Dumped';
  readonly bindings = [...IMAGE_KEYS, ...MOVE_KEYS];
  private readonly table = new Table<Row>();

  readonly actions: ActionsOf<typeof this.bindings> = {
    ...this.table.moves,
    restore: () => this.withDumped((dump) => restoreOne(this.desk, dump, dump)),
    restoreFrom: () => this.withDumped((dump) => askForImage(this.desk, dump)),
    restoreAll: () => {
      const dumped = this.table.rows.filter(({ state }) => state === 'dumped');
      if (dumped.length > 0) void restoreAll(this.desk, dumped, []);
    },
    verify: () => void this.verify(),
    prune: () => this.offerPrune(),
  };

  constructor(private readonly desk: Desk) {}

  body(size: Size): Body {
    const { dumps, problem } = this.desk.system.dumpList;
    this.table.setRows(dumps.map((dump) => ({ ...dump, key: dump.id })));
    const empty = problem ? `Cannot read the store: ${problem}.` : 'Nothing is dumped.';
    const table = this.table.model({ ...size, height: size.height - 1 }, { columns: COLUMNS, empty });
    const row = this.table.selected;
    const note: Spans = row ? [state(row), `: ${MEANINGS[row.state]}`, [' · ', 'dim'], place(row)] : [];
    return { kind: 'table', table, note };
  }

  click(_x: number, y: number): void {
    this.table.click(y - 1);
  }

  scroll(lines: number): void {
    this.table.scroll(lines);
  }

  private withDumped(act: (dump: Dump) => void): void {
    const dump = this.table.selected;
    if (dump?.state === 'dumped') act(dump);
    else this.desk.say(dump ? `This image can't be restored: ${MEANINGS[dump.state]}.` : 'No image is selected.');
  }

  private async verify(): Promise<void> {
    const dump = this.table.selected;
    if (!dump?.path) return this.desk.say('There is no file to verify.');
    const subject = `the image of ${nameAll([dump])}`;
    const args = ['inspect', '--json', dump.path];
    const end = await this.desk.jobs.run<{ id: string }>({ verb: 'Verifying', subject, pids: [], args });
    if (end.isCancelled) this.desk.say('Cancelled.');
    else if (!end.isOk) this.desk.say(end.complaint, 'bad');
    else if (end.result?.id !== dump.id) this.desk.say(`${dump.path} is the image of another dump.`, 'bad');
    else this.desk.say(`Verified ${subject}: every checksum is right.`, 'good');
  }

  /** Asks about the whole store, for that is what the command prunes, whatever `-p` hides. */
  private offerPrune(): void {
    const unneeded = this.desk.system.dumpList.recorded.filter(
      ({ state }) => state === 'orphaned' || state === 'stale',
    );
    const bytes = sum(unneeded, (dump) => (dump.place === 'store' ? (dump.imageBytes ?? 0) : 0));
    const prune = async (): Promise<void> => {
      const args = ['images', '--prune', '--json'];
      const end = await this.desk.jobs.run<unknown[]>({ verb: 'Pruning', subject: 'the store', pids: [], args });
      await this.desk.refresh();
      if (end.isOk) this.desk.say(`Pruned ${count(end.result?.length ?? 0, 'image')}.`, 'good');
      else this.desk.say(end.complaint, 'bad');
    };
    const sentence = `No process needs them. It frees ${formatBytes(bytes)} in the store; files that you named are left.`;
    if (unneeded.length === 0) this.desk.say('Nothing to prune.');
    else
      ask(
        this.desk,
        `Prune ${count(unneeded.length, 'image')}?`,
        [sentence],
        [{ key: 'y', label: 'Prune', act: prune }],
      );
  }
}
