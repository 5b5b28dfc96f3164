/** `740 (sendmail)` */
export function nameOf({ pid, name }: { readonly pid: number; readonly name: string }): string {
  return `${pid} (${name})`;
}

/** `a, b, c and 4 more` */
export function listSome(names: readonly string[], most = 6): string {
  return names.slice(0, most).join(', ') + (names.length > most ? ` and ${names.length - most} more` : '');
}
