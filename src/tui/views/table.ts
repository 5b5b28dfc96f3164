import { Cursor } from '../cursor.ts';
import { Menu } from '../dialogs/menu.ts';
import { type Column, cellsOf, headingOf, type Order, type Placed, place } from '../look/columns.ts';
import type { Desk, TableModel } from '../model.ts';
import type { Size } from '../terminal/terminal.ts';

export interface TableRequest<Row> {
  readonly columns: ReadonlyArray<Column<Row>>;
  readonly order?: Order;
  readonly empty: string;
  isTagged?(row: Row): boolean;
}

/** A cursor with columns. Only the rows in sight are ever turned into text. */
export class Table<Row extends { readonly key: string }> extends Cursor<Row> {
  private placed: Array<Placed<Row>> = [];

  model({ width, height }: Size, { columns, order, empty, isTagged }: TableRequest<Row>): TableModel {
    this.setHeight(height - 1);
    this.placed = place(columns, width, order?.by);
    const { selected } = this;
    const rows = this.visible.map((row) => ({
      cells: cellsOf(this.placed, row),
      isSelected: row === selected,
      isTagged: isTagged?.(row),
    }));
    return { heading: headingOf(this.placed, order), rows, empty };
  }

  columnAt(x: number): Column<Row> | undefined {
    return this.placed.findLast((placed) => placed.x <= x)?.column;
  }
}

/** Figures sort largest first, and text and ids from the start. Choosing the same column again inverts it. */
export function orderBy({ id, align }: Pick<Column<never>, 'id' | 'align'>, present?: Order): Order {
  return { by: id, isDescending: id === present?.by ? !present.isDescending : !align && id !== 'pid' };
}

export function offerSort(
  desk: Desk,
  columns: ReadonlyArray<Column<never> & { readonly about: string }>,
  present: Order,
  sort: (order: Order) => void,
): void {
  const choices = columns.map((column) => ({
    key: `${column.title.padEnd(8)} ${column.about}`,
    isCurrent: column.id === present.by,
    choose: () => sort(orderBy(column)),
  }));
  desk.dialog = new Menu(desk, 'Sort by', choices);
}

export function toggle<Item>(set: Set<Item>, item: Item): void {
  if (!set.delete(item)) set.add(item);
}
