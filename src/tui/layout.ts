// How the lines are shared out. The components draw by it, and a click is traced back by it.
import type { Size } from './terminal/terminal.ts';

/** The tabs, and meters as far as there is room. */
export function headerHeight({ height }: Size): number {
  return height >= 20 ? 5 : height >= 14 ? 3 : height >= 8 ? 2 : 1;
}

/** The selected process's figures and graphs, under the table. */
export function detailsHeight(body: Size): number {
  return body.height >= 23 ? 5 : body.height >= 14 ? 3 : 0;
}

/** The process, the bar and the totals, over the table of areas. */
export function mapsSummaryHeight(body: Size): number {
  return body.height >= 12 ? 4 : 2;
}

/** A dialog's border and padding. */
export const DIALOG_MARGIN: Size = { width: 4, height: 2 };
