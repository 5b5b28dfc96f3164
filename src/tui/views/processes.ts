import { withDescendants } from '../../processes/family.ts';
import type { Process } from '../../processes/process.ts';
import { Rollups } from '../../processes/rollups.ts';
import { countProcesses, sum } from '../../text/figures.ts';
import { formatBytes } from '../../text/sizes.ts';
import { offerDump } from '../dialogs/dump.ts';
import { Menu } from '../dialogs/menu.ts';
import { Prompt } from '../dialogs/prompt.ts';
import { restoreChosen } from '../dialogs/restore.ts';
import { offerSignal } from '../dialogs/signal.ts';
import { type ActionsOf, MOVE_KEYS, PROCESS_KEYS } from '../keymap.ts';
import { detailsHeight } from '../layout.ts';
import { compare, type Order } from '../look/columns.ts';
import { fact, joinFitting, type Spans } from '../look/spans.ts';
import type { Body, Desk, View } from '../model.ts';
import type { Settings } from '../settings.ts';
import type { Size } from '../terminal/terminal.ts';
import { MapsView } from './maps.ts';
import { type ProcessColumn, processColumns } from './process-columns.ts';
import { listRows, matcher, type ProcessRow, treeRows } from './process-rows.ts';
import { offerSort, orderBy, Table, toggle } from './table.ts';

const SCROLL_CELLS = 8;

export class ProcessesView implements View {
  readonly title = 'Processes';
  readonly bindings = [...PROCESS_KEYS, ...MOVE_KEYS];
  private readonly table = new Table<ProcessRow>();
  private readonly rollups = new Rollups();
  private readonly tagged = new Set<Process>();
  private readonly folded = new Set<string>();
  private filter = '';
  private query = '';
  private uid: number | undefined;
  private shift = 0;
  private arrangedFor = -1;

  readonly actions: ActionsOf<typeof this.bindings> = {
    ...this.table.moves,
    dump: () => this.withChosen((chosen) => offerDump(this.desk, chosen, false)),
    dumpTree: () => this.withChosen((chosen) => offerDump(this.desk, chosen, true)),
    restore: () => this.withChosen((chosen) => restoreChosen(this.desk, chosen)),
    restoreTree: () => this.withChosen((chosen) => restoreChosen(this.desk, withDescendants(chosen, this.all))),
    signal: () => this.withChosen((chosen) => offerSignal(this.desk, chosen)),
    maps: () => this.withSelected((process) => this.desk.cover(new MapsView(this.desk, process))),
    search: () => this.search(''),
    searchNext: () => (this.query ? this.seek(this.query, 1) : this.search('')),
    filter: () => {
      const onChange = (text: string): undefined => this.narrow(text, this.uid);
      this.desk.prompt = new Prompt(this.desk, {
        label: 'Filter',
        text: this.filter,
        onChange,
        onCancel: () => onChange(''),
      });
    },
    user: () => this.offerUsers(),
    tree: () => this.change({ isTree: !this.desk.settings.isTree }),
    kernelThreads: () => this.change({ showsKernelThreads: !this.desk.settings.showsKernelThreads }),
    paths: () => this.change({ showsPaths: !this.desk.settings.showsPaths }),
    fold: () =>
      this.withSelected(({ key }) => {
        toggle(this.folded, key);
        this.arrange();
      }),
    sort: () => offerSort(this.desk, this.columns, this.order, (order) => this.sort(order)),
    invert: () => this.sort({ ...this.order, isDescending: !this.order.isDescending }),
    sortByMemory: () => this.sort(orderBy({ id: 'rss' })),
    sortByCpu: () => this.sort(orderBy({ id: 'cpu' })),
    sortByPid: () => this.sort(orderBy({ id: 'pid' })),
    sortByGrowth: () => this.sort(orderBy({ id: 'growth' })),
    sortByIdle: () => this.sort(orderBy({ id: 'idle' })),
    tag: () =>
      this.withSelected((process) => {
        toggle(this.tagged, process);
        this.table.moves.down();
      }),
    tagTree: () =>
      this.withSelected((process) => {
        for (const member of withDescendants([process], this.all)) this.tagged.add(member);
      }),
    untag: () => this.tagged.clear(),
    scrollLeft: () => {
      this.shift = Math.max(0, this.shift - SCROLL_CELLS);
    },
    scrollRight: () => {
      if (this.table.visible.some(({ process }) => process.command.length > this.shift + SCROLL_CELLS))
        this.shift += SCROLL_CELLS;
    },
  };

  constructor(private readonly desk: Desk) {}

  body(size: Size): Body {
    const { system, options } = this.desk;
    if (this.arrangedFor !== system.version) this.arrange();
    const note = this.note(size.width);
    const height = size.height - (detailsHeight(size) || (note.length > 0 ? 1 : 0));
    const empty =
      options.pid && this.all.length === 0 ? `There is no process ${options.pid.join(' or ')}.` : 'No process matches.';
    const isTagged = ({ process }: ProcessRow): boolean => this.tagged.has(process);
    const table = this.table.model({ ...size, height }, { columns: this.columns, order: this.order, empty, isTagged });
    const selected = this.table.selected?.process;
    system.history.follow(selected);
    const inSight = this.table.visible.map(({ process }) => process);
    void this.rollups.refresh(inSight, selected).then((isNew) => isNew && this.desk.redraw());
    return { kind: 'processes', table, note, history: system.history };
  }

  /** As in htop, a digit starts a search for a PID. */
  type(key: string): void {
    if (/^\d$/.test(key)) this.search(key);
  }

  click(x: number, y: number): void {
    const column = this.table.columnAt(x);
    if (y === 0 && column) this.sort(orderBy(column, this.order));
    else if (this.table.click(y - 1)) this.actions.maps();
  }

  scroll(lines: number): void {
    this.table.scroll(lines);
  }

  clear(): boolean {
    if (this.filter === '' && this.uid === undefined) return false;
    this.narrow('', undefined);
    return true;
  }

  private get all(): readonly Process[] {
    return this.desk.system.table.processes;
  }

  private get columns(): ProcessColumn[] {
    return processColumns(this.desk, this.shift);
  }

  private get order(): Order {
    const { sortBy, isDescending } = this.desk.settings;
    return { by: this.columns.some(({ id }) => id === sortBy) ? sortBy : 'rss', isDescending };
  }

  private arrange(): void {
    const { settings, system, options } = this.desk;
    const matches = matcher(this.filter);
    const showsKernel = settings.showsKernelThreads || options.pid !== undefined;
    const shown = this.all.filter(
      (process) =>
        (showsKernel || !process.isKernelThread) && (this.uid ?? process.uid) === process.uid && matches(process),
    );
    const { by, isDescending } = this.order;
    const { sortValue } = this.columns.find(({ id }) => id === by) as ProcessColumn;
    const arrangement = { sortValue, isDescending };
    this.table.setRows(settings.isTree ? treeRows(shown, arrangement, this.folded) : listRows(shown, arrangement));
    for (const process of this.tagged) if (system.table.find(process.pid) !== process) this.tagged.delete(process);
    this.arrangedFor = system.version;
  }

  private change(settings: Partial<Settings>): void {
    this.desk.remember(settings);
    this.arrange();
  }

  /** Whoever sorts wants to see the top. */
  private sort({ by, isDescending }: Order): void {
    this.change({ sortBy: by, isDescending });
    this.table.moveTo(0);
  }

  private narrow(filter: string, uid: number | undefined): undefined {
    [this.filter, this.uid] = [filter, uid];
    this.arrange();
    if (!this.table.selected) this.table.moveTo(0);
  }

  /** A PID typed in full wins over a command that happens to hold its digits. */
  private seek(query: string, skip: number): boolean {
    const matches = matcher(query);
    const isExact = skip === 0 && this.table.seek(({ process }) => String(process.pid) === query);
    return isExact || this.table.seek(({ process }) => matches(process), skip);
  }

  private search(start: string): void {
    this.desk.prompt = new Prompt(this.desk, {
      label: 'Search',
      onChange: (text) => {
        this.query = text;
        return this.seek(text, 0) ? undefined : 'not found';
      },
      onNext: () => this.seek(this.query, 1),
    });
    if (start) this.desk.prompt.insert(start);
  }

  private offerUsers(): void {
    const { users } = this.desk.system;
    const choice = (key: string, uid?: number) => ({
      key,
      isCurrent: uid === this.uid,
      choose: () => this.narrow(this.filter, uid),
    });
    const present = [...new Set(this.all.map(({ uid }) => uid))].map((uid) => choice(users.of(uid), uid));
    this.desk.dialog = new Menu(this.desk, 'Show the processes of', [
      choice('(everyone)'),
      ...present.sort((a, b) => compare(a.key, b.key)),
    ]);
  }

  private note(width: number): Spans {
    const frees = formatBytes(sum(this.tagged, ({ freeableBytes }) => freeableBytes));
    return joinFitting(
      [
        this.tagged.size > 0 && [[`${countProcesses(this.tagged.size)} tagged`, 'strong'], `, frees ${frees}`],
        this.filter !== '' && fact('filter', this.filter),
        this.uid !== undefined && fact('user', this.desk.system.users.of(this.uid)),
      ],
      width,
    );
  }

  private withSelected(act: (process: Process) => void): void {
    const process = this.table.selected?.process;
    if (process) act(process);
    else this.desk.say('No process is selected. Choose one with the arrow keys.');
  }

  private withChosen(act: (processes: readonly Process[]) => void): void {
    if (this.tagged.size > 0) act([...this.tagged]);
    else this.withSelected((process) => act([process]));
  }
}
