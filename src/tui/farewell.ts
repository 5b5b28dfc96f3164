import type { Dump } from '../processes/dumps.ts';
import { countProcesses } from '../text/figures.ts';
import { printable } from '../text/printable.ts';
import { formatBytes } from '../text/sizes.ts';
import { nameAll } from './look/names.ts';

const MAX_NAMED = 10;

function describe(dump: Dump): string {
  const { pid, path, imageBytes, isMissing } = dump;
  const size = imageBytes === undefined ? '' : `, image of ${formatBytes(imageBytes)}`;
  return printable(`  ${nameAll([dump])}${size}: dumptop restore ${pid}${path && !isMissing ? '' : ' -i FILE'}`);
}

/** What is still dumped when the screen closes, and how to get it back. */
export function farewell(dumps: readonly Dump[]): string[] {
  const dumped = dumps.filter(({ state }) => state === 'dumped');
  if (dumped.length === 0) return [];
  return [
    `${countProcesses(dumped.length)} ${dumped.length === 1 ? 'is' : 'are'} still dumped:`,
    ...dumped.slice(0, MAX_NAMED).map(describe),
    ...(dumped.length > MAX_NAMED ? [`  and ${dumped.length - MAX_NAMED} more: see \`dumptop images\``] : []),
    ...(dumped.length > 1 ? ['`dumptop restore --all` brings back all that are in the store.'] : []),
  ];
}
