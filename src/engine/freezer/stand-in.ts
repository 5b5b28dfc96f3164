// A process that keeps a cgroup from being empty while its members are away. systemd takes an empty cgroup for a unit
// that has ended, and removes it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Failure } from '../../errors.ts';
import { readStrings } from '../../proc/locked-files.ts';
import { unlessGone } from '../../proc/read.ts';

const NAME = 'dumptop-stand-in';

/**
 * Its input ends only if dumptop dies. It then moves home whoever is in the side cgroup, and removes that, as soon as it
 * is thawed itself. It outlasts a request to terminate, since the unit that is being stopped needs its process back.
 */
const SCRIPT = `trap '' HUP INT TERM; echo; read -r _
while read -r pid; do echo "$pid" > "$1/cgroup.procs"; done < "$2$$/cgroup.procs"
exec rmdir "$2$$"`;

/** Resolves to its PID, which follows `sidePrefix` in the side cgroup's path. The caller moves it to `home`. */
export async function startStandIn(home: string, sidePrefix: string): Promise<number> {
  const child = spawn('/bin/sh', ['-c', SCRIPT, NAME, home, sidePrefix], {
    cwd: '/',
    env: { PATH: process.env.PATH },
    detached: true,
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  // Its memory is charged to dumptop's cgroup, as long as it has started before it is moved.
  const isReady = await Promise.race([
    once(child.stdout, 'data').then(() => true),
    once(child, 'exit').then(() => false),
  ]);
  if (!isReady || child.pid === undefined) throw new Failure('failed', 'its stand-in ended as it started');
  child.stdout.destroy();
  child.unref();
  return child.pid;
}

/** Leaves alone any other process that has the PID by now. */
export function endStandIn(pid: number, sidePrefix: string): void {
  const [, , , name, , prefix] = readStrings(pid, 'cmdline')?.split('\0') ?? [];
  if (name === NAME && prefix === sidePrefix) unlessGone(() => process.kill(pid, 'SIGKILL'));
}
