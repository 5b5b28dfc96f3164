/** How many letters must be added, removed or changed. */
function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, at) => at);
  for (const [i, letter] of a.split('').entries()) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++)
      next.push(Math.min((next[j] ?? 0) + 1, (row[j + 1] ?? 0) + 1, (row[j] ?? 0) + Number(letter !== b[j])));
    row = next;
  }
  return row.at(-1) ?? 0;
}

/** The known word that a mistyped one is most like. A word that was cut short is near to the whole. */
export function findNearest(typed: string, known: readonly string[]): string | undefined {
  const word = typed.slice(0, 100).toLowerCase().replace(/^-+/, '');
  const score = (one: string): number =>
    one.startsWith(word) ? Math.min(1, distance(word, one)) : distance(word, one);
  return known.toSorted((a, b) => score(a) - score(b))[0];
}
