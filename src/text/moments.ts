const two = (number: number): string => String(number).padStart(2, '0');

/** In local time: `14:05` for today, and else `2031-05-04 14:05`. */
export function formatMoment(ms: number, nowMs = Date.now()): string {
  const dayOf = (date: Date): string => `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;
  const date = new Date(ms);
  const time = `${two(date.getHours())}:${two(date.getMinutes())}`;
  return dayOf(date) === dayOf(new Date(nowMs)) ? time : `${dayOf(date)} ${time}`;
}

/** `2031-05-04 17:20:31`, from ISO 8601. */
export function formatLocalTime(time: string): string {
  const local = new Date(Date.parse(time) - 60_000 * new Date(time).getTimezoneOffset());
  return local.toISOString().slice(0, 19).replace('T', ' ');
}
