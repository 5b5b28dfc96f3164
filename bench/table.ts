// The table that the running part fills, in the form that docs/performance.md has.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const PAGE = join(import.meta.dirname, '../docs/performance.md');
const COMPARISON = ['work', 'dumptop', 'against', 'ratio', 'target'];

let columns = COMPARISON;
let rows: string[][] = [];
let rounds: number | undefined;

/** For a table that is no comparison. */
export function setColumns(...names: string[]): void {
  columns = names;
}

export function setRounds(count: number): void {
  rounds = count;
}

export function addRow(...cells: ReadonlyArray<string | number | undefined>): void {
  rows.push(cells.map((cell) => String(cell ?? '')));
}

/** Gives the table as Markdown, or nothing if it has no row, and starts the next. */
export function takeTable(): string | undefined {
  const [first = '', ...others] = columns;
  const lines = [[rounds ? `${first} (${rounds} round${rounds > 1 ? 's' : ''})` : first, ...others], ...rows];
  const isFilled = columns.map((_, at) => rows.some((row) => row[at]));
  const widths = columns.map((_, at) => Math.max(3, ...lines.map((line) => line[at]?.length ?? 0)));
  lines.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  const format = (line: string[]): string =>
    `| ${widths.flatMap((width, at) => (isFilled[at] ? (line[at] ?? '').padEnd(width) : [])).join(' | ')} |`;
  const table = rows.length > 0 ? lines.map(format).join('\n') : undefined;
  [columns, rows, rounds] = [COMPARISON, [], undefined];
  return table;
}

/** Puts the text in place of the paragraph after `<!-- bench NAME -->`, if the page has that line. */
export function writeToPage(name: string, text: string): void {
  const place = new RegExp(`(?<=^<!-- bench ${name} -->\\n\\n)(.+\\n)+`, 'm');
  writeFileSync(
    PAGE,
    readFileSync(PAGE, 'utf8').replace(place, () => `${text}\n`),
  );
}
