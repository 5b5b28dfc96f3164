const two = (number: number): string => String(number).padStart(2, '0');

/** In local time: `14:05` for today, and else `2031-05-04 14:05`. */
export function formatMoment(ms: number, nowMs = Date.now()): string {
  const dayOf = (date: Date): string => `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;
  const date = new Date(ms);
  const time = `${two(date.getHours())}:${two(date.getMinutes())}`;
  return dayOf(date) === dayOf(new Date(nowMs)) ? time : `${dayOf(date)} ${time}`;
}
