import { fitTo, widthOf } from './width.ts';

const USUAL_CELLS = 8;
const MOST_CELLS = 16;
const TAIL_CHARACTERS = 6;

export interface UserColumn {
  readonly width: number;
  /** By uid. Each fits the width, and no two users have the same. */
  readonly cells: ReadonlyMap<number, string>;
}

function withoutMiddle(name: string): string {
  if (widthOf(name) <= MOST_CELLS) return name;
  const tail = [...name].slice(-TAIL_CHARACTERS).join('');
  return fitTo(name, MOST_CELLS - widthOf(tail)).trimEnd() + tail;
}

function shorten(names: ReadonlyMap<number, string>, how: (name: string) => string) {
  const cells = new Map([...names].map(([uid, name]) => [uid, how(name)]));
  const counts = new Map<string, number>();
  for (const cell of cells.values()) counts.set(cell, (counts.get(cell) ?? 0) + 1);
  return { cells, alike: [...cells].filter(([, cell]) => counts.get(cell) !== 1).map(([uid]) => uid) };
}

/** A narrow column, unless two users would look the same in it. Names that look the same even then become uids. */
export function fitUserNames(names: ReadonlyMap<number, string>): UserColumn {
  const narrow = shorten(names, (name) => fitTo(name, USUAL_CELLS).trimEnd());
  if (narrow.alike.length === 0) return { width: USUAL_CELLS, cells: narrow.cells };
  const { cells, alike } = shorten(names, withoutMiddle);
  for (const uid of alike) cells.set(uid, String(uid));
  return { width: Math.max(USUAL_CELLS, ...[...cells.values()].map(widthOf)), cells };
}
