export function quote(word: string) {
  return `'${word.replaceAll("'", `'\\''`)}'`;
}
