// The two lines of the details that tell a process from its like.
import type { Process } from '../../src/processes/process.ts';
import { titleOf } from '../../src/processes/titles.ts';
import { formatMoment } from '../../src/text/moments.ts';
import { listSome } from '../../src/text/names.ts';
import { printable } from '../../src/text/printable.ts';
import { cutStart, widthOf } from '../../src/text/width.ts';
import { fact, joinFitting, type Spans, widthOfSpans } from '../../src/tui/look/spans.ts';
import type { SystemSnapshot } from '../../src/tui/system.ts';

/** Of an application, whose workers mostly have their parent's ports. */
const MOST_MEMBERS_READ = 32;
const MOST_PORTS_SHOWN = 8;

/** The end of a path says the most, so its start gives way. */
function describePaths({ surroundings }: Process, width: number): Spans {
  const [cwd = '-', notebook] = [surroundings.cwd(), surroundings.notebook()].map((path) => path && printable(path));
  if (!notebook) return fact('cwd', cutStart(cwd, width - 'cwd '.length));
  const room = width - 'cwd  · notebook '.length;
  const shown = cutStart(notebook, Math.max(Math.floor(room / 2), room - widthOf(cwd)));
  return joinFitting([fact('cwd', cutStart(cwd, room - widthOf(shown))), fact('notebook', shown)], width);
}

function describePorts(members: readonly Process[], width: number): Spans | false {
  const all = members.slice(0, MOST_MEMBERS_READ).flatMap(({ surroundings }) => surroundings.ports() ?? []);
  const ports = [...new Set(all)].sort((a, b) => a - b).map(String);
  const listed = (most: number): Spans => fact(ports.length > 1 ? 'ports' : 'port', listSome(ports, most));
  let most = MOST_PORTS_SHOWN;
  while (most > 1 && widthOfSpans(listed(most)) > width) most--;
  return ports.length > 0 && listed(most);
}

/** For a process, or for the members of an application, which goes by the first. */
export function surroundingLines(members: readonly Process[], find: SystemSnapshot['find'], width: number): Spans[] {
  const [first] = members;
  if (!first) return [];
  const { surroundings, ppid } = first;
  const [terminal, startMs, parent] = [surroundings.terminal(), surroundings.startMs(), find(ppid)];
  const parentName = parent ? titleOf(parent) : surroundings.parentName();
  const origin = [
    startMs !== undefined && fact('started', formatMoment(startMs)),
    ppid > 0 && fact('parent', parentName ? `${ppid} (${cutStart(printable(parentName), 16)})` : String(ppid)),
  ];
  const tty = terminal !== undefined && fact('tty', terminal);
  const ports = describePorts(members, width - widthOfSpans(joinFitting([tty, ...origin], width)) - ' · '.length);
  return [describePaths(first, width), joinFitting([tty, ports, ...origin], width)];
}
