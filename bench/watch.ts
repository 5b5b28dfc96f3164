// The watcher's idle cost, and how long a client of a dumped Redis waits.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { isOnPath, RUNS } from './measure.ts';
import { addRow, setColumns, setRounds } from './table.ts';

/** In namespaces of its own, a watcher sees only the processes that are started there, and all of those end with it. */
function addRowsFromInside(part: string, folder: string): void {
  const unshare = ['--pdeathsig', 'KILL', 'unshare', '--pid', '--net', '--mount-proc', '--kill-child'];
  const inside = [process.execPath, ...process.execArgv, join(import.meta.dirname, 'watch-inside.ts'), part, folder];
  const rows = execFileSync('setpriv', [...unshare, ...inside], { encoding: 'utf8', stdio: ['ignore', 'pipe', 2] });
  for (const row of JSON.parse(rows)) addRow(...row);
}

export async function idle(folder: string): Promise<void> {
  setColumns('`dumptop watch` with', 'share of a core', 'resident, with its child', 'target');
  addRowsFromInside('idle', folder);
}

export async function wake(folder: string): Promise<void> {
  if (!isOnPath('redis-server')) return;
  setColumns('Redis', '`dump --wake`', '`watch --idle-for`', 'ratio', 'target');
  setRounds(RUNS);
  addRowsFromInside('wake', folder);
}
