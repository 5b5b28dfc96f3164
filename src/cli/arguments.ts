import { type Command, InvalidArgumentError, Option } from 'commander';
import { Failure, toFailure } from '../errors.ts';
import type { ProcessId } from '../proc/target.ts';
import { listSome } from '../text/names.ts';
import { checkAmount } from '../text/sizes.ts';

const PID_MAX = 2 ** 22;

export function parsePid(text: string): number {
  const pid = /^\s*\d+\s*$/.test(text) ? Number(text) : 0;
  if (pid < 1 || pid > PID_MAX) throw new InvalidArgumentError(`Expected a PID from 1 to ${PID_MAX}.`);
  return pid;
}

/** For `PID...` and `-p PID,PID`. Also takes the quoted output of pgrep or pidof. */
export function collectPids(text: string, earlier: readonly number[] = []): number[] {
  return [
    ...new Set([
      ...earlier,
      ...text
        .trim()
        .split(/[,\s]+/)
        .map(parsePid),
    ]),
  ];
}

/** For a command that takes PIDs as arguments: `-p` is how `list`, `watch` and other programs name them. */
export const pidsOption = (): Option =>
  new Option('-p, --pid <pids>', 'another way to name the processes: PID,PID').argParser(collectPids);

/** Makes a parser that throws a Failure fit for an option. */
export function checked<T>(parse: (text: string) => T): (text: string) => T {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      const { message } = toFailure(error);
      throw new InvalidArgumentError(`${message.charAt(0).toUpperCase()}${message.slice(1)}.`);
    }
  };
}

/** An unset shell variable must not turn into "the default". */
export function nonEmpty(text: string): string {
  if (text.trim() === '') throw new InvalidArgumentError('It must not be empty.');
  return text;
}

export function collectUsers(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, ...text.split(',').map((user) => nonEmpty(user).trim())];
}

export const jsonOption = (): Option => new Option('--json', 'print the result as JSON');

export const compressOption = (): Option =>
  new Option('--compress <method>', 'auto compresses when that is faster, or the image would not fit otherwise')
    .choices(['auto', 'none', 'zstd'])
    .default('auto');

export const engineOption = (): Option =>
  new Option('--engine <engine>', 'auto uses the kernel module when /proc/dump is there')
    .choices(['auto', 'module', 'ptrace'])
    .default('auto');

function parseProcessId(text: string): ProcessId {
  const [, pid, startTicks] = /^(\d+):(\d+)$/.exec(text) ?? [];
  if (pid === undefined) throw new InvalidArgumentError('Expected PID:START, with field 22 of /proc/PID/stat.');
  return { pid: parsePid(pid), startTicks: Number(startTicks) };
}

/** For a caller that chose its processes a while ago. */
export const expectOption = (): Option =>
  new Option('--expect <pid:start,...>', 'refuse a PID that belongs to a process with another start time')
    .argParser((text, earlier: ProcessId[] = []) => [...earlier, ...text.split(',').map(parseProcessId)])
    .hideHelp();

export const includeSharedOption = (): Option =>
  new Option('--include-shared', 'take also pages shared with a forked relative; they come back as copies');

export const includeNamedOption = (): Option =>
  new Option(
    '--include-named',
    'take also shared memory that has a name; a program that opens it meanwhile sees zeros',
  );

export const progressOption = (): Option =>
  new Option('--progress <style>', 'on standard error; auto shows a bar on a terminal, json writes one object a line')
    .choices(['auto', 'json', 'none'])
    .default('auto');

export const restorePipeOption = (): Option =>
  new Option('--restore-pipe <command>', 'the shell command that fetches what --pipe stored').argParser(nonEmpty);

/** For commands that restore by themselves. */
export function checkWayBack(pipe: string | undefined, restorePipe: string | undefined): void {
  if ((pipe === undefined) === (restorePipe === undefined)) return;
  throw new Failure(
    'usage',
    'expected --pipe and --restore-pipe together',
    'One stores the image, and one fetches it.',
  );
}

export const freeOption = (): Option =>
  new Option('--free <size>', 'stop once this much is back, as in 2G or 25%; dump it again to take more').argParser(
    checked(checkAmount),
  );

const TAKES_UNIT =
  /^(-d|--(free|min-available|max-pressure|budget|min-size|stopped-for|idle-for|turn|delay|max-awake|for))$/;
const NUMBER = /^[\d.]+$/;
const UNIT = /^(%|[kmgtp](i?b|i)?|b|ms|s|min|h|d)$/i;

/** `--free 3 GiB` is `--free 3GiB`, as dumptop itself writes sizes and times with a space. */
export function joinUnits(words: readonly string[]): string[] {
  const joined: string[] = [];
  for (const word of words) {
    const last = joined.at(-1) ?? '';
    const [flag = '', number = ''] = last.startsWith('--') ? last.split('=') : joined.slice(-2);
    if (UNIT.test(word) && NUMBER.test(number) && TAKES_UNIT.test(flag)) joined[joined.length - 1] += word;
    else joined.push(word);
  }
  return joined;
}

/** commander only counts them. */
export function rejectStrayWords({ args, registeredArguments: expected }: Command): void {
  const stray = expected.at(-1)?.variadic ? [] : args.slice(expected.length);
  if (stray.length > 0) throw new Failure('usage', `too many arguments: did not expect ${listSome(stray, 20)}`);
}
