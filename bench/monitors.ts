// Monitors to measure, each in a tmux of its own, in a PID namespace that holds nothing but a crowd.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Tmux } from '../screenshots/tmux.ts';
import { readText } from '../src/proc/read.ts';
import { readStatus } from '../src/proc/status.ts';
import { DUMPTOP } from './contenders.ts';
import { cpuMsOf } from './cpu.ts';
import { clearLater } from './leftovers.ts';
import { buildCrowd } from './subjects.ts';

export const REFRESH_MS = 1500;
/** As many whatever the crowd's size: the page faults of 500 can bring a small virtual machine to a halt. */
const CHANGING = 50;

const screenOf = (build: string): string[] => [process.execPath, build, '--readonly'];

const COMMANDS = {
  dumptop: screenOf(DUMPTOP),
  htop: ['htop', '--readonly', `--delay=${REFRESH_MS / 100}`, '--sort-key=PERCENT_MEM'],
  btop: ['btop'],
};
type Name = keyof typeof COMMANDS;

const childOf = (pid: number): number => Number.parseInt(readText(`/proc/${pid}/task/${pid}/children`) ?? '', 10);

export class Monitor extends Tmux {
  /** Below nsenter. */
  private get program(): number {
    return childOf(this.pid);
  }

  get cpuMs(): number {
    return cpuMsOf(this.program);
  }

  get rssMiB(): number {
    return (readStatus(this.program)?.rssBytes ?? Number.NaN) / 2 ** 20;
  }

  /** The milliseconds until the screen shows a sign, or no longer does. */
  async until(sign: RegExp, isShown = true): Promise<number> {
    const started = performance.now();
    while (sign.test(this.text()) !== isShown) {
      if (performance.now() - started > 60_000) throw new Error(`expected ${sign} to change, got:\n${this.text()}`);
      await sleep(1);
    }
    return performance.now() - started;
  }
}

function configureBtop(folder: string): void {
  mkdirSync(join(folder, 'btop'), { recursive: true });
  writeFileSync(join(folder, 'btop/btop.conf'), `update_ms = ${REFRESH_MS}\nproc_sorting = "memory"\n`);
}

export interface Crowd extends AsyncDisposable {
  open(name: Name, ...args: string[]): Promise<Monitor>;
  /** Any command that prints the word `crowd`. */
  run(command: readonly string[]): Promise<Monitor>;
  /** The screen of the dumptop.js at this path. */
  openBuild(build: string, ...args: string[]): Promise<Monitor>;
}

export async function startCrowd(folder: string, count: number): Promise<Crowd> {
  configureBtop(folder);
  const command = [buildCrowd(folder), `${count}`, `${CHANGING}`];
  const flags = ['--pid', '--fork', '--kill-child', '--mount-proc'];
  const crowd = spawn('setpriv', ['--pdeathsig', 'KILL', 'unshare', ...flags, ...command], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(crowd, 'exit');
  if (!String(await Promise.race([once(crowd.stdout, 'data'), exited])).startsWith('ready'))
    throw new Error('no crowd');
  const monitors: Monitor[] = [];
  const close = clearLater(() => {
    for (const monitor of monitors) monitor.close();
  });
  const run = async (command: readonly string[]): Promise<Monitor> => {
    const enter = ['nsenter', '--pid', '--mount', `--target=${childOf(crowd.pid ?? 0)}`];
    const env = { XDG_CONFIG_HOME: folder, DUMPTOP_DIR: join(folder, 'store') };
    const monitor = new Monitor([...enter, ...command], { width: 160, height: 50, env });
    monitors.push(monitor);
    await monitor.until(/crowd/);
    return monitor;
  };
  return {
    run,
    open: (name, ...args) => run([...COMMANDS[name], ...args]),
    openBuild: (build, ...args) => run([...screenOf(build), ...args]),
    async [Symbol.asyncDispose](): Promise<void> {
      close();
      crowd.kill('SIGKILL');
      await exited;
    },
  };
}
