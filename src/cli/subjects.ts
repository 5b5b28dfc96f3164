// How a command is told its processes: by PIDs, or as one application.
import type { Command } from 'commander';
import { Failure } from '../errors.ts';
import type { Stat } from '../proc/stat.ts';
import type { ApplicationSelector, ListMembers } from '../processes/application.ts';
import { listSome } from '../text/names.ts';
import { collectPids, nonEmpty, pidsOption } from './arguments.ts';

export interface Subjects {
  readonly pids: readonly number[];
  /** For an application. */
  readonly listMembers?: ListMembers;
}

type Word = number | string;

/** What starts with a digit is taken for PIDs, so that a slip in one is an error and not a name. */
function collectWords(text: string, earlier: readonly Word[] = []): Word[] {
  return [...earlier, ...(/^\s*([\d,]|-\d|$)/.test(text) ? collectPids(text) : [text])];
}

export function addSubjects(command: Command, purpose: string): Command {
  return command
    .argument('[pid...]', `the processes ${purpose}, or a program's name for its whole family`, collectWords)
    .addOption(pidsOption())
    .option('--name <program>', 'another way to name a program, also one that starts with a digit', nonEmpty)
    .option('--cgroup <folder>', 'all in a cgroup and below it: its folder, or as in /proc/PID/cgroup', nonEmpty)
    .option('--unit <unit>', 'all in a unit of systemd', nonEmpty)
    .option('--container <id>', 'all in a container: its id, or the start of it', nonEmpty);
}

/** No PIDs if the command names nothing. `isWanted` is as for `findApplication`. */
export async function chooseSubjects(command: Command, isWanted?: (member: Stat) => boolean): Promise<Subjects> {
  const { pid = [], name, cgroup, unit, container } = command.opts<ApplicationSelector & { pid?: number[] }>();
  const words: Word[] = [...(command.processedArgs[0] ?? []), ...pid, ...(name === undefined ? [] : [name])];
  const pids = [...new Set(words.filter((word) => typeof word === 'number'))];
  const names = words.filter((word) => typeof word === 'string');
  const named = [...names, cgroup, unit, container].filter((one) => one !== undefined);
  if (named.length === 0) return { pids };
  if (named.length > 1 || pids.length > 0) {
    const expected = 'expected PIDs, or one name, --cgroup, --unit or --container';
    throw new Failure('usage', `too many arguments: ${expected}, got ${listSome([...pids.map(String), ...named], 20)}`);
  }
  const { findApplication } = await import('../processes/application.ts');
  const listMembers = findApplication({ name: names[0], cgroup, unit, container }, isWanted);
  const members = listMembers();
  if (members.length === 0) throw new Failure('not-found', `${named[0]} has ended`);
  return { pids: members, listMembers };
}

export async function requireSubjects(command: Command): Promise<Subjects> {
  const subjects = await chooseSubjects(command);
  return subjects.pids.length > 0 ? subjects : command.error("error: missing required argument 'pid'");
}
