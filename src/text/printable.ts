// Control codes, line and paragraph separators, and the marks that reorder text.
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Text from a process or a user, made safe to show on one line of a terminal. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, '?');
}

/** JSON that is safe on a terminal too: JSON.stringify leaves C1 codes and reordering marks as they are. */
export function toJson(value: unknown): string {
  return JSON.stringify(value).replace(UNPRINTABLE, (code) => `\\u${code.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
