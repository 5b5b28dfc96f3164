// A watcher's settings, in words.
import { spellDuration } from '../text/durations.ts';
import { count } from '../text/figures.ts';
import type { Pattern } from '../text/patterns.ts';
import { spellBytes } from '../text/sizes.ts';
import type { Choosers } from './choosers.ts';
import type { Rule } from './policy/rule.ts';
import type { ChoosingRule, Limits, Settings } from './settings.ts';

type Phrases = Array<string | false | undefined>;

const spell = (patterns: readonly Pattern[]): string => patterns.map(({ text }) => text).join('|');
const join = (phrases: Phrases, between: string): string => phrases.filter(Boolean).join(between);

function describeChoosers({ uids, gids, units, cgroups, match, avoid, avoidUids }: Choosers): Phrases {
  return [
    uids && `of user ${uids.join(' or ')}`,
    gids && `of group ${gids.join(' or ')}`,
    units && `in unit ${units.join(' or ')}`,
    cgroups && `in cgroup ${cgroups.map(({ path }) => path).join(' or ')}`,
    match && `matching ${spell(match)}`,
    avoid && `except ${spell(avoid)}`,
    avoidUids && `${avoid ? 'and' : 'except'} those of user ${avoidUids.join(' or ')}`,
  ];
}

function describeBudgets({ budgetBytes, userBudgetBytes }: Limits): Phrases {
  return [
    budgetBytes !== undefined && `keeping them under ${spellBytes(budgetBytes)}`,
    userBudgetBytes !== undefined && `keeping each user's under ${spellBytes(userBudgetBytes)}`,
  ];
}

function describeActions(rule: Rule): Phrases {
  return [
    ...describeBudgets(rule),
    rule.stoppedForMs !== undefined && `dumping those stopped for ${spellDuration(rule.stoppedForMs)}`,
    rule.idleForMs !== undefined && `dumping those idle for ${spellDuration(rule.idleForMs)}`,
    rule.takesGpu && (rule.shortGpu ? 'GPU jobs too, and those at rest when their GPU is short' : 'GPU jobs too'),
  ];
}

/** `processes of user 1000: dumping those idle for 10 min` */
export function describeRule(rule: ChoosingRule): string {
  const who = join(rule.choosers.flatMap(describeChoosers), ' ');
  const makesRoom = !rule.isOnlyForResting && 'pausing working ones to make room';
  const what = rule.isNever ? 'never dumped' : join([...describeActions(rule), makesRoom], ', ');
  return `${who ? `processes ${who}` : 'any process'}: ${what}`;
}

/** Whoever has put a rule below one that matches everything believes it to be in force. */
export function describeUnreachable({ selection: { rules } }: Settings): string | undefined {
  const at = rules.findIndex(({ choosers }) => !describeChoosers(choosers.at(-1) ?? {}).some(Boolean));
  const [first, next] = at < 0 ? [] : rules.slice(at);
  return first && next && `${first.title} matches every process, so ${next.title} and any after it have no effect`;
}

/** `all processes matching sim: keeping 10% available` */
export function summarise({ selection, limits, policy, file }: Settings): string {
  const { processes } = selection;
  const who = processes ? `PID ${processes.map(({ pid }) => pid).join(', ')}` : 'all processes';
  const aims = [
    limits.minAvailable !== undefined && `keeping ${limits.minAvailable} available`,
    limits.minGpuAvailable !== undefined && `keeping ${limits.minGpuAvailable} available on each GPU`,
    ...describeBudgets(limits),
    policy.maxPressure !== undefined &&
      `keeping memory pressure under ${Number((100 * policy.maxPressure).toPrecision(12))}%`,
    ...(file ? [] : selection.rules.flatMap(describeActions)),
    file?.isGood && `following ${count(selection.rules.length, 'rule')} in ${file.path}`,
    file?.isGood === false && `dumping none until ${file.path} is mended`,
  ];
  return `${join([who, ...describeChoosers(selection)], ' ')}: ${join(aims, ', ')}`;
}
