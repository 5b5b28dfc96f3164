// Which processes a watcher may touch.
import { findProvenRole } from '../engine/session-roles.ts';
import { readText } from '../proc/read.ts';
import { findLiveThread, isInFamilyOf, type Stat } from '../proc/stat.ts';
import { CAP_SYS_PTRACE, hasCapability, readStatus } from '../proc/status.ts';
import type { Target } from '../proc/target.ts';
import { lazily } from '../sys/libc.ts';
import { Examinee } from './choosers.ts';
import type { PatternJudge } from './pattern-judge.ts';
import type { Rule } from './policy/rule.ts';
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
  /** The first that matches, which may say never. */
  readonly rule?: Rule;
}

function findRule(examinee: Examinee, { rules }: Selection): Rule | 'later' | undefined {
  for (const rule of rules) {
    let answer: ReturnType<Examinee['passes']> = true;
    for (const choosers of rule.choosers) if (answer === true) answer = examinee.passes(choosers);
    // This rule may be the one that spares it, so no later one gets it.
    if (answer === 'cut off') return undefined;
    if (answer) return answer === 'later' ? answer : rule;
  }
  return undefined;
}

/**
 * Undefined for a process that the flags leave out, and `later` for one whose command line can't be read or matched just
 * now.
 */
export function choose(stat: Stat, selection: Selection, judge: PatternJudge): Choice | 'later' | undefined {
  const { pid, startTicks, name } = stat;
  const { processes, prefer, preferUids } = selection;
  if (stat.isKernelThread || selection.isHookSession?.(stat.session)) return undefined;
  if (processes && !processes.some((one) => one.pid === pid && one.startTicks === startTicks)) return undefined;
  const tid = stat.state === 'Z' ? findLiveThread(pid) : pid;
  if (tid === undefined) return undefined;
  const { uid, tgid } = readStatus(tid) ?? {};
  // /proc answers to a thread's id too.
  if (tgid !== pid || uid === undefined) return undefined;
  const target = { pid, startTicks, name, uid };
  const examinee = new Examinee(target, tid, judge);
  const isInScope = examinee.passes(selection);
  if (isInScope !== true) return isInScope === 'later' ? isInScope : undefined;
  const rule = findRule(examinee, selection);
  if (rule === 'later') return rule;
  const isPreferred = preferUids?.includes(uid) || (rule && prefer ? examinee.matches('prefer', prefer) : false);
  if (isPreferred === 'later') return isPreferred;
  return findProtection(stat, uid) ? undefined : { target, isPreferred: isPreferred === true, rule };
}
