import { chmodSync, cpSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect } from 'vitest';
import { ROOT, sandbox } from '../../support/dumptop.ts';
import { compile, start } from '../../support/programs.ts';
import { PATIENCE } from '../support.ts';

export type Box = ReturnType<typeof sandbox>;

export const [ALICE, BOB] = [61001, 61002];

export const socketsOf = ({ env }: Box) =>
  readdirSync(env.DUMPTOP_RUN_DIR)
    .filter((name) => name.endsWith('.sock'))
    .map((name) => join(env.DUMPTOP_RUN_DIR, name));

/** Polls until the first watcher says this of a process. */
export async function untilWhy(box: Box, pid: number, why: RegExp) {
  const jobOf = async () => (await box.json('status', pid))[0]?.jobs[0];
  await expect.poll(async () => (await jobOf())?.why ?? '', PATIENCE).toMatch(why);
  return jobOf();
}

/** A copy of the product that other users can run, wherever the checkout is. Root's store stays closed to them. */
export function sharedMachine() {
  const box = sandbox();
  chmodSync(box.folder, 0o755);
  for (const part of ['dist', 'package.json', 'node_modules/koffi', 'node_modules/@koromix']) {
    cpSync(join(ROOT, part), join(box.folder, part), { recursive: true, dereference: true });
  }
  cpSync(process.execPath, join(box.folder, 'node'));
  cpSync(compile('holder'), join(box.folder, 'holder'));
  const home = join(box.folder, 'home');
  mkdirSync(home);
  const env = { ...box.env, DUMPTOP_DIR: undefined, HOME: home };
  const as = (uid: number) => ({ uid, gid: uid, cwd: box.folder, env, extendEnv: false });
  const runAs = (uid: number, file: string, ...args: Array<string | number>) =>
    execa(file, args.map(String), { ...as(uid), reject: false });
  const dumptopAs = (uid: number, ...args: Array<string | number>) => runAs(uid, './node', 'dist/dumptop.js', ...args);
  const startAs = async (uid: number, file: string, ...args: string[]) => {
    const program = start(file, args, as(uid));
    expect(await program.nextLine()).toBe('ready');
    return program;
  };
  return { box, runAs, dumptopAs, startAs };
}
