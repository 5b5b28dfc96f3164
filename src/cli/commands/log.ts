import { formatLocalTime } from '../../text/moments.ts';
import { printable } from '../../text/printable.ts';
import { isAbout, readLog } from '../../watch/status/log-reader.ts';
import { print, printFailure, printJson } from '../output.ts';

export function runLog(pid: number | undefined, { json }: { readonly json?: boolean }): void {
  const all = readLog((error) => printFailure(error, 'cannot read the log: '));
  const events = pid === undefined ? all : all.filter((event) => isAbout(event, pid));
  const lines = events.map(({ time, message }) => `${formatLocalTime(time)} ${printable(message)}`);
  if (json) printJson(events);
  else print(lines.join('\n') || `The log has nothing${pid === undefined ? '' : ` about ${pid}`} for you.`);
}
