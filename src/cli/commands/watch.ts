import { setFlagsFromString } from 'node:v8';
import type { Command } from 'commander';
import { moduleState } from '../../engine/module/status.ts';
import { findBarrier } from '../../engine/rights.ts';
import { Failure } from '../../errors.ts';
import type { WatchEvent } from '../../operations/watch-events.ts';
import { limitAllWaits } from '../../proc/locked-files.ts';
import { formatLocalTime } from '../../text/moments.ts';
import { nameOf } from '../../text/names.ts';
import { printable } from '../../text/printable.ts';
import type { Log, LogEntry } from '../../watch/executor.ts';
import { Hooks } from '../../watch/hooks/hooks.ts';
import { Journal } from '../../watch/journal.ts';
import { lockMemory } from '../../watch/lock-memory.ts';
import type { Settings } from '../../watch/settings.ts';
import { Status } from '../../watch/status/status.ts';
import { describeRule, describeUnreachable, summarise } from '../../watch/summary.ts';
import { Watcher } from '../../watch/watcher.ts';
import { type Setup, setUp } from '../config/setup.ts';
import { print, printJson, warn as warnAtOnce } from '../output.ts';
import { isTerminal } from '../stdio.ts';
import { onStopRequest } from '../stop-request.ts';
import { neverWaitForOutput } from '../unattended.ts';
import type { WatchFlags } from '../watch-settings.ts';

/** The systemd journal adds its own. */
function stamp(time: string): string {
  if (process.env.JOURNAL_STREAM && !isTerminal('stdout')) return '';
  return `${formatLocalTime(time)} `;
}

/** What `--check` prints. */
function printRules(settings: Settings, { json }: WatchFlags): void {
  const summary = summarise(settings);
  const rules = settings.selection.rules.map((rule) => {
    const { title, number, name, line } = rule;
    return { title, number, name, line, description: describeRule(rule) };
  });
  const lines = settings.file ? rules.map(({ title, description }) => `  ${title}: ${description}`) : [];
  if (json) printJson({ file: settings.file?.path, summary, rules });
  else for (const line of [`Would watch ${summary}`, ...lines]) print(printable(line));
  const unreachable = describeUnreachable(settings);
  if (unreachable) warnAtOnce(unreachable);
}

export async function runWatch(given: WatchFlags, command: Command): Promise<void> {
  // A steady trickle of short-lived objects would otherwise grow the young heap to 32 MiB.
  setFlagsFromString('--semi-space-growth-factor=1');
  limitAllWaits();
  const { flags, settings, file, refusal } = await setUp(given, command);
  if (flags.check && refusal) throw refusal;
  if (flags.check) return printRules(settings, flags);
  if (!settings.isDryRun) lockMemory();
  using _output = neverWaitForOutput();
  const summary = summarise(settings);
  using journal = settings.isDryRun ? undefined : new Journal(summary);
  await using status = settings.isDryRun ? undefined : new Status((facts) => log(facts));
  let printed = Promise.resolve();
  const record = (facts: LogEntry): WatchEvent => {
    const event: WatchEvent = { time: new Date().toISOString(), ...facts, ...(flags.dryRun && { dryRun: true }) };
    // Whoever reads of an event then finds it in the journal too.
    printed = Promise.all([printed, journal?.add(event)]).then(() =>
      flags.json ? printJson(event) : print(stamp(event.time) + printable(event.message)),
    );
    status?.add(event);
    return event;
  };
  // A command is not run for its own failure, which would be one more.
  const warnOfHook = (reason: string): void => void record({ event: 'warning', reason, message: `Warning: ${reason}` });
  await using hooks = new Hooks(flags.onEvent ?? [], warnOfHook);
  const log: Log = (facts) => hooks.add(record(facts));
  const sparingHooks = (one: Settings): Settings => ({
    ...one,
    selection: { ...one.selection, isHookSession: hooks.hasSession },
  });
  const watcher = new Watcher(sparingHooks(settings), log, status);
  using _request = onStopRequest(() => watcher.stop());
  log({ event: 'start', message: `Watching ${summary}` });
  const warn = (reason: string, remedy?: string): void =>
    log({ event: 'warning', reason, message: `Warning: ${reason}${remedy === undefined ? '' : `. ${remedy}`}` });
  const warnOfUnreachable = (one: Settings): void => {
    const reason = describeUnreachable(one);
    if (reason) warn(reason);
  };
  let isGood = !refusal;
  const onRefusal = ({ message, remedy }: Failure): void =>
    warn(
      message,
      `${remedy} ${isGood ? 'The rules in force stay.' : 'Nothing is dumped until the file is mended.'}`.trim(),
    );
  const onChange = (next: Setup): void => {
    isGood = true;
    hooks.change(next.flags.onEvent ?? []);
    watcher.change(sparingHooks(next.settings));
    journal?.setSummary(summarise(next.settings));
    log({ event: 'reloaded', message: `Now watching ${summarise(next.settings)}` });
    warnOfUnreachable(next.settings);
  };
  if (refusal) onRefusal(refusal);
  warnOfUnreachable(settings);
  const ended = new AbortController();
  void file?.follow({ onChange, onRefusal }, ended.signal);
  const barrier = findBarrier();
  if (barrier) warn(barrier.message, barrier.remedy);
  if (moduleState() === 'unmounted') {
    warn(
      "the module is loaded, but /proc/dump is not mounted where the watcher runs, so it can't restore a dump that the module made",
    );
  }
  const left = (await watcher.run()).map(({ target }) => target);
  ended.abort();
  log({ event: 'stop', message: 'Stopped watching' });
  await printed;
  if (left.length === 0) return;
  throw new Failure(
    'no-room',
    `could not bring back ${left.map(nameOf).join(', ')}`,
    `They are still dumped. Start the watcher again, or run \`dumptop restore ${left.map(({ pid }) => pid).join(' ')}\` when there is room.`,
  );
}
