// Which processes a watcher may touch.
import { findProvenRole } from '../engine/session-roles.ts';
import { findCommandLine } from '../proc/cmdline.ts';
import { readText } from '../proc/read.ts';
import { findLiveThread, isInFamilyOf, type Stat } from '../proc/stat.ts';
import { CAP_SYS_PTRACE, hasCapability, readStatus } from '../proc/status.ts';
import type { Target } from '../proc/target.ts';
import { lazily } from '../sys/libc.ts';
import type { PatternJudge, Verdict } from './pattern-judge.ts';
import type { Selection } from './settings.ts';

const OOM_SCORE_ADJ_MIN = -1000;
const mayTraceAll = lazily(() => hasCapability(CAP_SYS_PTRACE));

/** Why a watcher never chooses this process, if it doesn't. */
export function findProtection(stat: Stat, uid: number): string | undefined {
  if (stat.pid === 1) return 'PID 1';
  if (stat.isKernelThread) return 'a kernel thread';
  if (uid !== process.geteuid?.() && !mayTraceAll()) return "another user's";
  // Its descendants are its dumps, its restores and the user's commands.
  if (isInFamilyOf(stat.pid, process.pid) || isInFamilyOf(process.pid, stat.pid)) return 'needed by the watcher itself';
  if (Number(readText(`/proc/${stat.pid}/oom_score_adj`)) === OOM_SCORE_ADJ_MIN) return 'exempt from the OOM killer';
  return findProvenRole({ ...stat, uid });
}

export interface Choice {
  readonly target: Target;
  readonly isPreferred: boolean;
}

function judgePatterns({ pid, name }: Stat, tid: number, judge: PatternJudge): Verdict {
  const line = findCommandLine(tid);
  if (line === undefined) return 'later';
  return judge.judge({ pid, name, command: line || name });
}

/**
 * Undefined for a process that is not chosen, and `later` for one whose command line can't be read or matched just now.
 * The cheap tests come first, as most processes fail one.
 */
export function choose(stat: Stat, selection: Selection, judge: PatternJudge): Choice | 'later' | undefined {
  const { pid, startTicks, name } = stat;
  const { processes, uids, match, avoid, prefer, avoidUids, preferUids } = selection;
  if (stat.isKernelThread || selection.isHookSession?.(stat.session)) return undefined;
  if (processes && !processes.some((one) => one.pid === pid && one.startTicks === startTicks)) return undefined;
  const tid = stat.state === 'Z' ? findLiveThread(pid) : pid;
  if (tid === undefined) return undefined;
  const { uid, tgid } = readStatus(tid) ?? {};
  // /proc answers to a thread's id too.
  if (tgid !== pid) return undefined;
  if (uid === undefined || uids?.includes(uid) === false || avoidUids?.includes(uid)) return undefined;
  const verdict = match || avoid || prefer ? judgePatterns(stat, tid, judge) : { isPreferred: false };
  if (typeof verdict !== 'object') return verdict;
  if (findProtection(stat, uid)) return undefined;
  return { target: { pid, startTicks, name, uid }, isPreferred: preferUids?.includes(uid) || verdict.isPreferred };
}
