/** `740 (sendmail)` */
export function nameOf({ pid, name }: { readonly pid: number; readonly name: string }): string {
  return `${pid} (${name})`;
}
