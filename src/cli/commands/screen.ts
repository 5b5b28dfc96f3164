import { setFlagsFromString } from 'node:v8';
import { limitAllWaits } from '../../proc/locked-files.ts';
import { processOf } from '../../proc/target.ts';
import { findUid } from '../../proc/users.ts';
import type { ScreenOptions } from '../../tui/options.ts';
import { print, printFailure } from '../output.ts';
import type { ViewFlags } from '../view-options.ts';

export async function runScreen(options: ViewFlags & Omit<ScreenOptions, 'delayMs' | 'uids'>): Promise<void> {
  if (options.batch || !process.stdin.isTTY || !process.stdout.isTTY || process.env.TERM === 'dumb') {
    return (await import('./list.ts')).runList(options);
  }
  // V8 would let the young generation grow to 32 MiB, for garbage that never outlives a frame.
  setFlagsFromString('--semi-space-growth-factor=1');
  // And the old one to four times what is alive.
  setFlagsFromString('--heap-growing-percent=50');
  // Most of a refresh is the kernel's work, so optimising the rest costs more time and memory than it saves.
  for (const flag of ['--no-opt', '--no-wasm-dynamic-tiering', '--no-wasm-tier-up']) setFlagsFromString(flag);
  // The young generation is so small that waking other threads for it costs more than they save.
  setFlagsFromString('--no-parallel-scavenge');
  limitAllWaits();
  process.env.PIDUSAGE_SILENT = '1';
  const pid = options.pid && [...new Set(options.pid.map(processOf))];
  const uids = options.user && [...new Set(options.user.map(findUid))];
  const { showScreen } = await import('../../tui/main.ts');
  await showScreen({ ...options, pid, uids, delayMs: options.delay }).then(
    (farewell) => farewell.forEach(print),
    printFailure,
  );
  // A reading may still be under way, and is of no use now.
  process.exit();
}
