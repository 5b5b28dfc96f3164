// A dumped job in a terminal's foreground looks hung, so its terminal gets a line that says what has happened.
import { closeSync, constants, fstatSync, openSync, readlinkSync, writeSync } from 'node:fs';
import { unlessGone } from '../proc/read.ts';
import { readStat, type Stat } from '../proc/stat.ts';
import { ioctl } from '../sys/libc.ts';
import { nameOf } from '../text/names.ts';
import { printable } from '../text/printable.ts';

const O_PATH = 0o10000000;
const TCGETS = 0x5401;
/** The kernel's struct termios, which is the same on x86-64 and arm64. */
const TERMIOS = { bytes: 36, outputAt: 4, localAt: 12, disciplineAt: 16 } as const;
const OPOST = 0x1;
const ISIG = 0x1;
const TOSTOP = 0x100;
const N_TTY = 0;

/** Of the dumps whose waker listens to the job's terminal. */
const TYPING_CAUSES = ['wake', 'idle', 'need'];

export interface WayBack {
  /** From the dump's purpose, if a dumptop stays to restore it. */
  readonly cause?: string;
  readonly isPiped: boolean;
}

/** The descriptors of `holder` that are named like a terminal. The name is safe to read, where a stat may wait for a server. */
function listTerminalPaths(holder: number): string[] {
  const paths = [0, 1, 2].map((fd) => `/proc/${holder}/fd/${fd}`);
  return paths.filter((path) => /^\/dev\/(pts\/|tty|console)/.test(unlessGone(() => readlinkSync(path)) ?? ''));
}

/**
 * Through a descriptor of the job or its shell, since /dev/pts may be another one in a container. The shell may put any
 * file there meanwhile, so the file is pinned and checked before it is really opened. That open checks the caller's rights.
 */
function openTerminal({ pid, session, terminal }: Stat): number | undefined {
  for (const holder of [pid, session]) {
    for (const path of listTerminalPaths(holder)) {
      const pinned = openSync(path, O_PATH);
      try {
        const file = fstatSync(pinned);
        if (!file.isCharacterDevice() || file.rdev !== terminal) continue;
        return openSync(`/proc/self/fd/${pinned}`, constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
      } finally {
        closeSync(pinned);
      }
    }
  }
  return undefined;
}

/** PPP, zmodem and ssh need every byte to pass as it is. An editor or a REPL leaves the output or the signal keys alone. */
function carriesProtocol(termios: Buffer): boolean {
  const isRaw = !(termios.readUInt32LE(TERMIOS.outputAt) & OPOST) && !(termios.readUInt32LE(TERMIOS.localAt) & ISIG);
  return isRaw || termios[TERMIOS.disciplineAt] !== N_TTY;
}

/** A terminal that takes no output, as after Ctrl-S, fails the write at once. */
function writeLine(job: Stat, line: string): void {
  const fd = openTerminal(job);
  if (fd === undefined) return;
  try {
    const termios = Buffer.alloc(TERMIOS.bytes);
    ioctl(fd, TCGETS, termios);
    // Under `stty tostop`, a dumptop in the background of the same terminal would be stopped for writing.
    const wouldStop =
      termios.readUInt32LE(TERMIOS.localAt) & TOSTOP && readStat(process.pid)?.terminal === job.terminal;
    if (!carriesProtocol(termios) && !wouldStop) writeSync(fd, `\r\n${printable(line)}\r\n`);
  } finally {
    closeSync(fd);
  }
}

function describeWayBack(job: Stat, group: readonly Stat[], { cause, isPiped }: WayBack): string {
  const pids = group.map(({ pid }) => pid);
  const isFamily = group.slice(1).every(({ ppid }) => pids.includes(ppid));
  const subject = pids.length === 1 ? pids[0] : isFamily ? `--tree ${pids[0]}` : `--together ${pids.join(',')}`;
  const sudo = process.env.SUDO_UID && process.getuid?.() === 0 ? 'sudo ' : '';
  const command = `${sudo}dumptop restore ${subject}${isPiped ? ' --pipe COMMAND' : ''}`;
  if (cause && TYPING_CAUSES.includes(cause) && listTerminalPaths(job.pid).length > 0)
    return `Your next input brings it back, as does: ${command}`;
  return `${cause && !TYPING_CAUSES.includes(cause) ? 'It comes back by itself, or at once with' : 'To bring it back, run'}: ${command}`;
}

/** For processes that were dumped as one. It never fails: the line is only a courtesy. */
export function tellTerminals(group: readonly Stat[], way: WayBack): void {
  // A script's jobs are in the foreground with the dumptop that it runs, which has the terminal for its own output.
  const own = [process.pid, process.ppid].map((pid) => readStat(pid)?.processGroup);
  const waiting = group.filter(({ isInForeground, processGroup }) => isInForeground && !own.includes(processGroup));
  for (const job of new Map(waiting.toReversed().map((one) => [one.terminal, one])).values()) {
    try {
      writeLine(job, `dumptop: ${nameOf(job)} is paused, and nothing is lost. ${describeWayBack(job, group, way)}`);
    } catch {
      // It may not be written to, takes no output, or has hung up.
    }
  }
}
