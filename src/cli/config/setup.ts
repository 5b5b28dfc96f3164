// Where a watcher's settings come from: its flags, and the file that they may name.
import { lstatSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { findCpuRefusal } from '../../arch/index.ts';
import { chooseEngine, loadEngine } from '../../engine/select.ts';
import { type Failure, toFailure } from '../../errors.ts';
import { lazily } from '../../sys/libc.ts';
import type { Settings } from '../../watch/settings.ts';
import { type Config, scopeOf, settingsOf, settingsWithoutRules, type WatchFlags } from '../watch-settings.ts';
import { ConfigFile } from './config-file.ts';

export interface Setup {
  /** Those of the command line, over the keys at the top of the file. */
  readonly flags: WatchFlags;
  readonly settings: Settings;
}

const TRIGGERS = [
  'minAvailable',
  'maxPressure',
  'budget',
  'userBudget',
  'stoppedFor',
  'idleFor',
  'gpu',
  'minGpuAvailable',
];

/** Better now than at the first shortage. */
async function checkEngine({ engine, dryRun }: WatchFlags): Promise<void> {
  if (dryRun) return;
  const refusal = findCpuRefusal();
  if (refusal) throw refusal;
  if (engine === 'module') await loadEngine(chooseEngine(engine));
}

function merge(flags: WatchFlags, command: Command, { top }: Config): WatchFlags {
  const merged: Record<string, unknown> = { ...top };
  if (flags.output ?? flags.pipe) Object.assign(merged, { output: undefined, pipe: undefined, restorePipe: undefined });
  for (const [name, value] of Object.entries(flags)) {
    if (flags.configIfPresent && !flags.config && TRIGGERS.includes(name)) continue;
    const inFile = merged[name];
    if (Array.isArray(inFile)) merged[name] = [...value, ...inFile];
    else if (inFile === undefined || command.getOptionValueSource(name) !== 'default') merged[name] = value;
  }
  return merged as unknown as WatchFlags;
}

/** Bad flags are thrown. A bad file is the `refusal`, and leaves settings under which nothing is dumped. */
export async function setUp(
  flags: WatchFlags,
  command: Command,
): Promise<Setup & { file?: ConfigFile<Setup>; refusal?: Failure }> {
  // A PID means the process that had it at the start.
  const scope = lazily(() => scopeOf(flags));
  const interpret = async (config?: Config): Promise<Setup> => {
    const merged = config ? merge(flags, command, config) : flags;
    const settings = settingsOf(merged, config, scope);
    await checkEngine(merged);
    return { flags: merged, settings };
  };
  const path = flags.config ?? flags.configIfPresent;
  if (path === undefined) return interpret();
  const file = new ConfigFile(resolve(path), command.options, interpret);
  if (flags.config === undefined && isAbsent(path)) return { ...(await interpret()), file };
  const settings = settingsWithoutRules(flags, scope(), file.path);
  await checkEngine(flags);
  return file.load().then(
    (setup) => ({ ...setup, file }),
    (error) => ({ flags, settings, file, refusal: toFailure(error) }),
  );
}

/** A link that leads nowhere, or a folder that can't be entered, is a bad file. */
function isAbsent(path: string): boolean {
  try {
    return !lstatSync(path, { throwIfNoEntry: false });
  } catch {
    return false;
  }
}
