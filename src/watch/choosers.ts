// Whether a process is one of those that the flags, or a rule, choose.
import { readCgroups } from '../proc/cgroup.ts';
import { findCommandLine } from '../proc/cmdline.ts';
import { field, readText } from '../proc/read.ts';
import { type Cgroup, type CgroupPaths, isWithin, unitsOf } from '../processes/cgroup-names.ts';
import type { Pattern } from '../text/patterns.ts';
import type { Answer, PatternFlag, PatternJudge } from './pattern-judge.ts';

/** A process must pass every test that is given, by matching any one of its entries. */
export interface Choosers {
  readonly uids?: readonly number[];
  readonly avoidUids?: readonly number[];
  readonly gids?: readonly number[];
  /** Names, in which `*` stands for any text. */
  readonly units?: readonly string[];
  /** Without a controller, a path counts in every hierarchy. */
  readonly cgroups?: ReadonlyArray<Partial<Cgroup> & Pick<Cgroup, 'path'>>;
  readonly match?: readonly Pattern[];
  readonly avoid?: readonly Pattern[];
}

function fitsGlob(glob: string, text: string): boolean {
  const [first = '', ...middle] = glob.split('*');
  const last = middle.pop();
  if (last === undefined) return text === first;
  let at = first.length;
  for (const part of middle) {
    const found = text.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return text.startsWith(first) && text.endsWith(last) && at <= text.length - last.length;
}

/** As for `dump --unit`, `.service` and `.scope` may be left out. */
export function isInUnit(paths: CgroupPaths, glob: string): boolean {
  return unitsOf(paths).some(({ name }) => ['', '.service', '.scope'].some((end) => fitsGlob(glob + end, name)));
}

export function isInCgroup(paths: CgroupPaths, { controller, path }: Partial<Cgroup> & Pick<Cgroup, 'path'>): boolean {
  return (controller === undefined ? [...paths.keys()] : [controller]).some((one) =>
    isWithin(paths, { controller: one, path }),
  );
}

/** One process, of which each fact is read once, and only if a test asks for it. */
export class Examinee {
  private gids?: number[];
  private paths?: CgroupPaths;
  private command?: string;

  constructor(
    private readonly target: { readonly pid: number; readonly name: string; readonly uid: number },
    private readonly tid: number,
    private readonly judge: PatternJudge,
  ) {}

  /** The cheap tests come first, as most processes fail one. */
  passes({ uids, avoidUids, gids, units, cgroups, match, avoid }: Choosers): Answer {
    const { uid } = this.target;
    if (uids?.includes(uid) === false || avoidUids?.includes(uid)) return false;
    if (gids?.some((gid) => this.readGids().includes(gid)) === false) return false;
    if (units?.some((unit) => isInUnit(this.readPaths(), unit)) === false) return false;
    if (cgroups?.some((cgroup) => isInCgroup(this.readPaths(), cgroup)) === false) return false;
    const isMatched = match ? this.matches('match', match) : true;
    if (isMatched !== true || !avoid) return isMatched;
    const isAvoided = this.matches('avoid', avoid);
    return typeof isAvoided === 'boolean' ? !isAvoided : isAvoided;
  }

  matches(flag: PatternFlag, patterns: readonly Pattern[]): Answer {
    const { pid, name } = this.target;
    this.command ??= findCommandLine(this.tid);
    if (this.command === undefined) return 'later';
    return this.judge.matches(flag, patterns, { pid, name, command: this.command || name });
  }

  /** Its real group, and its supplementary ones. */
  private readGids(): number[] {
    if (this.gids) return this.gids;
    const status = readText(`/proc/${this.tid}/status`) ?? '';
    const numbersOf = (label: string): string[] => field(status, label)?.match(/\d+/g) ?? [];
    this.gids = [...numbersOf('Gid').slice(0, 1), ...numbersOf('Groups')].map(Number);
    return this.gids;
  }

  private readPaths(): CgroupPaths {
    this.paths ??= readCgroups(this.tid);
    return this.paths;
  }
}
