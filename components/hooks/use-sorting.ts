import { inverted, type Order, orderBy, type SortableColumn } from '../../src/tui/look/columns.ts';
import type { Settings } from '../../src/tui/settings.ts';
import { openDialog } from '../../src/tui/state/dialog.ts';
import type { Reducer } from '../../src/tui/state/store.ts';
import { useDispatch, useScreenFields } from './use-screen.ts';

export interface Sorting {
  readonly order: Order;
  readonly actions: Readonly<Record<'sort' | 'invert', () => void>>;
  onSort(order: Order): void;
  /** By a column of figures. */
  sortBy(id: string): void;
}

/** A table's order, which `orderOf` finds in the settings and `sort` changes. */
export function useSorting(
  columns: ReadonlyArray<SortableColumn<never>>,
  orderOf: (settings: Settings) => Order,
  sort: Reducer<[Order]>,
): Sorting {
  const dispatch = useDispatch();
  const order = useScreenFields(({ settings }) => orderOf(settings));
  const onSort = (next: Order): void => dispatch(sort, next);
  return {
    order,
    onSort,
    sortBy: (id) => onSort(orderBy({ id })),
    actions: {
      sort: () => dispatch(openDialog, { kind: 'sort', columns, order, onSort }),
      invert: () => onSort(inverted(order)),
    },
  };
}
