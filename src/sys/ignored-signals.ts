// A signal that was ignored when dumptop started stays ignored, as under nohup, or after `&` in a script.
// Node resets them all before it runs any code, so they have to be found out and ignored again.
import { readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { basename } from 'node:path';
import { bind } from './libc.ts';

/** A mask in hex, as in /proc/PID/status. The launcher sets it, and so does a dumptop for its child. */
export const IGNORED_SIGNALS_VARIABLE = 'DUMPTOP_IGNORED_SIGNALS';

export const SIG_DFL = 0;
export const SIG_IGN = 1;

/** struct sigaction of the C library, on 64-bit Linux. */
const SIGACTION = { bytes: 152, flagsAt: 136 };
const SA_RESTORER = 0x04000000;

/** Those that end or stop a process. dumptop needs others, such as SIGCHLD and SIGWINCH, whatever it inherited. */
const KEPT_IGNORED = [
  'SIGHUP',
  'SIGINT',
  'SIGQUIT',
  'SIGTERM',
  'SIGUSR1',
  'SIGUSR2',
  'SIGALRM',
  'SIGXCPU',
  'SIGTSTP',
  'SIGTTIN',
  'SIGTTOU',
] as const;

type SignalName = keyof typeof constants.signals;

export const setHandler = bind('long signal(int, long)');
const sigaction = bind('int sigaction(int, void *, void *)');

let ignoredAtStart = 0n;

const bitOf = (name: SignalName): bigint => 1n << BigInt(constants.signals[name] - 1);

export function wasIgnored(name: SignalName): boolean {
  return (ignoredAtStart & bitOf(name)) !== 0n;
}

/** The signals that this process ignores because it started that way. */
export function listIgnored(): SignalName[] {
  return KEPT_IGNORED.filter(wasIgnored);
}

/** For a child dumptop that becomes the user's command. */
export function maskAtStart(): string {
  return ignoredAtStart.toString(16);
}

/** For a child dumptop, which is cancelled by SIGTERM and so must hear it. */
export function maskForChild(): string {
  return (ignoredAtStart & ~bitOf('SIGTERM')).toString(16);
}

/** exec clears a signal's flags, the C library sets one in every sigaction(), and Node resets only what was ignored. */
function wasResetByNode(name: SignalName): boolean {
  const action = Buffer.alloc(SIGACTION.bytes);
  sigaction()(constants.signals[name], null, action);
  return action.readBigUInt64LE(0) === BigInt(SIG_DFL) && (action.readUInt32LE(SIGACTION.flagsAt) & SA_RESTORER) !== 0;
}

/** A shell ignores SIGINT only after `trap '' INT`, and passes that on. Other programs do so just while they wait. */
function isInterruptIgnoredByShell(): boolean {
  const status = readFileSync(`/proc/${process.ppid}/status`, 'latin1');
  const [, mask = '0'] = /^Name:\t(?:ba|da|z|k|a)?sh\n.*^SigIgn:\t(\w+)/ms.exec(status) ?? [];
  const ignored = BigInt(`0x${mask}`);
  // With SIGQUIT ignored too, `env --default-signal` may have come between. bash names what it started in `$_`.
  const isInherited = (ignored & bitOf('SIGQUIT')) === 0n || basename(process.env._ ?? '') === basename(process.argv0);
  return isInherited && (ignored & bitOf('SIGINT')) !== 0n;
}

/** For `node dist/dumptop.js`. Node's own handlers leave no trace on SIGINT, SIGTERM and SIGUSR1. */
function findFromTraces(): bigint {
  let mask = 0n;
  try {
    // Nobody ignores this one, so a Node that has reset it resets them all.
    if (wasResetByNode('SIGSYS')) return 0n;
    for (const name of KEPT_IGNORED) if (wasResetByNode(name)) mask |= bitOf(name);
    // `&` ignores the two together.
    if (mask & bitOf('SIGQUIT') || isInterruptIgnoredByShell()) mask |= bitOf('SIGINT');
  } catch {
    // No addon for this machine, or the parent is hidden: the rest stays unknown.
  }
  return mask;
}

function ignore(name: SignalName): void {
  // With a listener in place, Node installs no handler for later ones.
  process.on(name, () => {});
  try {
    setHandler()(constants.signals[name], SIG_IGN);
  } catch {
    // No addon for this machine. The listener does nearly as well.
  }
}

/** Call it before anything listens to a signal. Looking for traces loads the native addon. */
export function keepSignalsIgnored({ looksForTraces }: { readonly looksForTraces: boolean }): void {
  const given = process.env[IGNORED_SIGNALS_VARIABLE] ?? '';
  delete process.env[IGNORED_SIGNALS_VARIABLE];
  if (/^[0-9a-f]+$/.test(given)) ignoredAtStart = BigInt(`0x${given}`);
  else if (looksForTraces) ignoredAtStart = findFromTraces();
  for (const name of listIgnored()) ignore(name);
}
