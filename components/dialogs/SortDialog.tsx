import type { ReactElement } from 'react';
import { orderBy } from '../../src/tui/look/columns.ts';
import type { DialogState } from '../../src/tui/state/state.ts';
import { Menu } from './Menu.tsx';

export function SortDialog({ columns, order, onSort }: Extract<DialogState, { kind: 'sort' }>): ReactElement {
  const choices = columns.map((column) => ({
    key: `${column.title.padEnd(8)} ${column.about}`,
    isCurrent: column.id === order.by,
    choose: () => onSort(orderBy(column)),
  }));
  return <Menu title="Sort by" choices={choices} />;
}
