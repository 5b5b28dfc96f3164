function replaceUnprintable(text: string, replace: (code: string) => string): string {
  // Plain ASCII is spared the loading of Unicode's tables.
  if (/^[ -~]*$/.test(text)) return text;
  // Control codes, line and paragraph separators, and the marks that reorder text.
  return text.replace(/[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, replace);
}

/** Text from a process or a user, made safe to show on one line of a terminal. */
export function printable(text: string): string {
  return replaceUnprintable(text, () => '?');
}

/** JSON that is safe on a terminal too: JSON.stringify leaves C1 codes and reordering marks as they are. */
export function toJson(value: unknown): string {
  return replaceUnprintable(JSON.stringify(value), (code) => `\\u${code.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
