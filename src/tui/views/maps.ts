import { explain } from '../../areas/verdict.ts';
import { verdictOf } from '../../operations/maps-report.ts';
import { isAlive } from '../../proc/target.ts';
import type { Process } from '../../processes/process.ts';
import { offerDump } from '../dialogs/dump.ts';
import { Prompt } from '../dialogs/prompt.ts';
import { restoreChosen } from '../dialogs/restore.ts';
import { type ActionsOf, MAPS_KEYS, MOVE_KEYS } from '../keymap.ts';
import { mapsSummaryHeight } from '../layout.ts';
import type { Order } from '../look/columns.ts';
import { fact, joinFitting, type Spans } from '../look/spans.ts';
import type { Body, Desk, View } from '../model.ts';
import { type Survey, survey } from '../survey.ts';
import type { Size } from '../terminal/terminal.ts';
import { type Group, groupAreas, type MapsColumn, type MapsRow, mapsColumns, outline } from './maps-rows.ts';
import { offerSort, orderBy, Table, toggle } from './table.ts';

/** Looking for pages of zeros takes a second or so from here on, so a first survey does without. */
const QUICK_FROM_BYTES = 2 * 2 ** 30;
/** A survey is repeated once the size has drifted by this much, after a rest of so many times its length. */
const [DRIFT, REST_FACTOR] = [0.01, 10];
/** A group of up to this many areas starts open. */
const SMALL_GROUP = 8;

export class MapsView implements View {
  readonly title = 'Maps';
  readonly bindings = [...MAPS_KEYS, ...MOVE_KEYS];
  private readonly table = new Table<MapsRow>();
  private readonly closing = new AbortController();
  private readonly opened = new Set<string>();
  private readonly isOpen = (group: string): boolean => this.opened.has(group);
  private readonly columns = mapsColumns(this.isOpen);
  private latest: Survey = { areas: [], complaint: 'Reading the areas…' };
  private groups: Group[] = [];
  private query = '';
  private surveyed = { rssBytes: 0, restUntil: 0 };
  private isLoading = false;
  private tableTop = 0;

  readonly actions: ActionsOf<typeof this.bindings> = {
    ...this.table.moves,
    leave: () => this.clear() || this.desk.cover(),
    fold: () => this.fold((group) => toggle(this.opened, group)),
    open: () => this.fold((group) => this.opened.add(group)),
    close: () => this.fold((group) => this.opened.delete(group)),
    foldAll: () => {
      const areAllOpen = this.groups.every(({ row }) => this.isOpen(row.key));
      this.fold(() => (areAllOpen ? this.opened.clear() : this.openWhere(() => true)));
    },
    dump: () => offerDump(this.desk, [this.process], false),
    restore: () => restoreChosen(this.desk, [this.process]),
    search: () => {
      const onChange = (text: string): undefined => this.search(text);
      this.desk.prompt = new Prompt(this.desk, {
        label: 'Search',
        text: this.query,
        onChange,
        onCancel: () => onChange(''),
      });
    },
    sort: () => offerSort(this.desk, this.columns, this.order, (order) => this.sort(order)),
    invert: () => this.sort({ ...this.order, isDescending: !this.order.isDescending }),
    reload: () => void this.load(),
  };

  constructor(
    private readonly desk: Desk,
    private readonly process: Process,
  ) {
    void this.load(process.rssBytes >= QUICK_FROM_BYTES);
  }

  body(size: Size): Body {
    if (this.isOutdated) void this.load();
    this.tableTop = mapsSummaryHeight(size);
    const { summary, complaint } = this.latest;
    const request = { columns: this.columns, order: this.order, empty: summary ? 'No area matches.' : complaint };
    const table = this.table.model({ ...size, height: size.height - this.tableTop - 1 }, request);
    return { kind: 'maps', table, process: this.process, summary, note: this.note(size.width) };
  }

  click(x: number, y: number): void {
    const [column, line] = [this.table.columnAt(x), y - this.tableTop - 1];
    if (line === -1 && column) this.sort(orderBy(column, this.order));
    this.table.click(line);
    if (this.table.visible[line]?.level === 'group') this.actions.fold();
  }

  scroll(lines: number): void {
    this.table.scroll(lines);
  }

  clear(): boolean {
    if (this.query === '') return false;
    this.search('');
    return true;
  }

  close(): void {
    this.closing.abort();
  }

  private get order(): Order {
    const { mapsSortBy, mapsIsDescending } = this.desk.settings;
    return {
      by: this.columns.some(({ id }) => id === mapsSortBy) ? mapsSortBy : 'rss',
      isDescending: mapsIsDescending,
    };
  }

  private get hasEnded(): boolean {
    return this.desk.system.table.find(this.process.pid) !== this.process;
  }

  private get isOutdated(): boolean {
    const { rssBytes, restUntil } = this.surveyed;
    if (this.desk.jobs.of(this.process.pid) || !this.latest.summary) return false;
    if (this.hasEnded || this.latest.summary.dumped !== this.process.isDumped)
      return this.process.rssBytes !== rssBytes || this.hasEnded;
    return Math.abs(this.process.rssBytes - rssBytes) > DRIFT * rssBytes && performance.now() > restUntil;
  }

  private async load(isQuick = false): Promise<void> {
    if (this.isLoading) return;
    this.isLoading = true;
    const [started, rssBytes, isFirst] = [performance.now(), this.process.rssBytes, !this.latest.summary];
    const result = await survey(this.process.pid, isQuick ? ['--quick'] : [], this.closing.signal);
    this.isLoading = false;
    if (this.closing.signal.aborted) return;
    this.latest = isAlive(this.process) ? result : { areas: [], complaint: 'The process has ended.' };
    this.surveyed = { rssBytes, restUntil: performance.now() + REST_FACTOR * (performance.now() - started) };
    this.regroup(({ members }) => isFirst && (this.query !== '' || members.length <= SMALL_GROUP));
    this.desk.redraw();
    if (isQuick) await this.load();
  }

  private regroup(opens: (group: Group) => boolean = () => false): void {
    const { by, isDescending } = this.order;
    const column = this.columns.find(({ id }) => id === by) as MapsColumn;
    this.groups = groupAreas(this.latest.areas, this.query, column, isDescending);
    this.openWhere(opens);
    this.table.setRows(outline(this.groups, this.isOpen));
    if (!this.table.selected) this.table.moveTo(0);
  }

  private openWhere(passes: (group: Group) => boolean): void {
    for (const { row } of this.groups.filter(passes)) this.opened.add(row.key);
  }

  private fold(change: (group: string) => void): void {
    const group = this.table.selected?.group ?? '';
    change(group);
    this.table.setRows(outline(this.groups, this.isOpen));
    if (!this.table.selected) this.table.seek(({ key }) => key === group);
  }

  private sort({ by, isDescending }: Order): void {
    this.desk.remember({ mapsSortBy: by, mapsIsDescending: isDescending });
    this.regroup();
    this.table.moveTo(0);
  }

  private search(query: string): undefined {
    this.query = query;
    this.regroup(() => query !== '');
  }

  private note(width: number): Spans {
    const area = this.table.selected?.area;
    return joinFitting(
      [
        this.query !== '' && fact('search', this.query),
        area !== undefined && [[area.verdict, 'strong'], `: ${explain(verdictOf(area))}`],
        area === undefined && [this.table.selected?.label ?? ''],
        area !== undefined && [`${area.start}-${area.end} ${area.permissions}`],
        area !== undefined && area.name !== '' && [area.name],
      ],
      width,
    );
  }
}
