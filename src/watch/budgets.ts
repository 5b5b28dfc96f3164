// The budgets that a job counts towards: the watcher's and its rule's, each for all jobs or for those of one user.
import type { Job } from './policy/job.ts';
import type { Rule } from './policy/rule.ts';
import type { Limits } from './settings.ts';

export interface Budget {
  /** That of its pool. */
  readonly name: string;
  /** Whose memory it limits: `the jobs of user 1000` */
  readonly holders: string;
  readonly bytes: number;
}

/** They are asked for at every look. A rule is made anew whenever the limits are. */
const known = new WeakMap<Rule, Map<number, readonly Budget[]>>();

function listBudgets(rule: Rule, uid: number, limits: Limits): Budget[] {
  const all: Array<[number | undefined, string]> = [
    [limits.budgetBytes, ''],
    [limits.userBudgetBytes, ` of user ${uid}`],
    [rule.budgetBytes, ` under ${rule.title}`],
    [rule.userBudgetBytes, ` of user ${uid} under ${rule.title}`],
  ];
  return all.flatMap(([bytes, whose]) =>
    bytes === undefined ? [] : { name: `the budget${whose}`, holders: `the jobs${whose}`, bytes },
  );
}

export function budgetsOf({ rule, target: { uid } }: Pick<Job, 'rule' | 'target'>, limits: Limits): readonly Budget[] {
  if (!rule) return [];
  const byUser = known.get(rule) ?? new Map<number, readonly Budget[]>();
  if (!byUser.has(uid)) known.set(rule, byUser.set(uid, listBudgets(rule, uid, limits)));
  return byUser.get(uid) ?? [];
}
