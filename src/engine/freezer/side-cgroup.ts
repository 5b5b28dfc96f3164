// A cgroup beside a frozen one, where one process can run. No cgroup.freeze is ever written: that is the owner's alone.
//
// Its name is `dumptop-PID-HOME-STANDIN`, where HOME is the inode of the process's own cgroup. So the way back is known
// without any record. That name is a stored format: later releases must read it.
import { existsSync, mkdirSync, readdirSync, rmdirSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { errorCode, Failure, toFailure } from '../../errors.ts';
import { isSetToFreeze, readV2Folders } from '../../proc/freezer.ts';
import { readText, unlessGone } from '../../proc/read.ts';
import { keepingAffinity } from './affinity.ts';
import type { Route } from './route.ts';
import { endStandIn, startStandIn } from './stand-in.ts';

const NAME = /^(dumptop-(\d+)-(\d+)-)(\d+)$/;

const inodeOf = (folder: string): bigint | undefined => unlessGone(() => statSync(folder, { bigint: true }).ino);

function listChildren(folder: string): string[] {
  const entries = unlessGone(() => readdirSync(folder, { withFileTypes: true })) ?? [];
  return entries.filter((entry) => entry.isDirectory()).map(({ name }) => join(folder, name));
}

function findBelow(parent: string, inode: bigint): string | undefined {
  const folders = listChildren(parent);
  for (const folder of folders) {
    if (inodeOf(folder) === inode) return folder;
    folders.push(...listChildren(folder));
  }
  return undefined;
}

/** A thread's id moves its whole process. */
function move(id: number, folder: string): void {
  writeFileSync(join(folder, 'cgroup.procs'), String(id), { flag: 'r+' });
}

/** A move to other memory nodes would migrate the process's pages, and rewrite its memory policies. */
function copyCpuset({ folders }: Route, side: string): void {
  for (const file of ['cpuset.cpus', 'cpuset.mems']) {
    if (!existsSync(join(side, file))) return;
    const value = folders.map((folder) => readText(join(folder, `${file}.effective`))).find(Boolean);
    if (value) writeFileSync(join(side, file), value);
  }
}

export class SideCgroup implements Disposable {
  private constructor(
    readonly folder: string,
    private readonly pid: number,
    /** Undefined once its owner has removed it. */
    readonly home: string | undefined,
  ) {}

  static async make(pid: number, route: Route): Promise<SideCgroup> {
    const prefix = join(route.parent, `dumptop-${pid}-${inodeOf(route.home)}-`);
    const standIn = await startStandIn(route.home, prefix);
    const side = new SideCgroup(`${prefix}${standIn}`, pid, route.home);
    try {
      mkdirSync(side.folder);
      copyCpuset(route, side.folder);
      move(standIn, route.home);
      return side;
    } catch (error) {
      side[Symbol.dispose]();
      throw error;
    }
  }

  /** Undefined unless the folder is one that was made for this process. */
  static open(pid: number, folder: string): SideCgroup | undefined {
    const [, , owner, inode] = NAME.exec(basename(folder)) ?? [];
    if (Number(owner) !== pid || inode === undefined) return undefined;
    return new SideCgroup(folder, pid, findBelow(dirname(folder), BigInt(inode)));
  }

  /** Whether it is still the way out for this route, with its stand-in in place. */
  serves({ home, parent }: Route): boolean {
    const isInPlace = existsSync(this.folder) && readV2Folders(this.standIn.pid)[0] === home;
    return home === this.home && parent === dirname(this.folder) && isInPlace;
  }

  enter(tid: number): void {
    keepingAffinity(this.pid, () => move(tid, this.folder));
  }

  /** A process that its owner has moved elsewhere stays there. One whose cgroup is gone stays here. */
  leave(tid: number): void {
    const { home } = this;
    if (home === undefined || readV2Folders(tid)[0] !== this.folder) return;
    try {
      keepingAffinity(this.pid, () => move(tid, home));
    } catch (error) {
      if (!existsSync(home)) return;
      const { kind, message } = toFailure(error, home);
      const remedy = `If it is still in ${this.folder}, write its PID to ${home}/cgroup.procs, and restore it.`;
      throw new Failure(kind, `it can't be moved back to its own cgroup (${message})`, remedy);
    }
  }

  /** The stand-in goes last, because it removes what a dumptop that dies here leaves. */
  [Symbol.dispose](): void {
    try {
      rmdirSync(this.folder);
    } catch (error) {
      // Its process could not go home, which `leave` has reported. The stand-in keeps its place, and will try again.
      if (errorCode(error) === 'EBUSY' && this.home !== undefined && existsSync(this.home)) return;
    }
    endStandIn(this.standIn.pid, this.standIn.prefix);
  }

  private get standIn(): { pid: number; prefix: string } {
    const [, prefix = '', , , pid] = NAME.exec(basename(this.folder)) ?? [];
    return { pid: Number(pid), prefix: join(dirname(this.folder), prefix) };
  }
}

/** As `readV2Folders`, but those of its own cgroup even while it is out. */
export function readHomeFolders(pid: number, tid: number): string[] {
  const folders = readV2Folders(tid);
  const [own = '', ...above] = folders;
  const home = SideCgroup.open(pid, own)?.home;
  if (home === undefined) return folders;
  const inner: string[] = [];
  for (let folder = home; folder !== dirname(own); folder = dirname(folder)) inner.push(folder);
  return [...inner, ...above];
}

/**
 * Moves a held process home if a dumptop has died while it was out, and removes what that left. Where nothing is frozen,
 * the stand-in has seen to the rest.
 */
export function undoSideMoves(pid: number, tid: number): void {
  const [own = '', ...above] = readV2Folders(tid);
  if (!NAME.test(basename(own)) && ![own, ...above].some(isSetToFreeze)) return;
  for (const folder of above.flatMap(listChildren)) {
    const side = SideCgroup.open(pid, folder);
    side?.leave(tid);
    side?.[Symbol.dispose]();
  }
}
