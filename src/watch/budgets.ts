// The budgets that a job counts towards: the watcher's and its rule's, each for all jobs or for those of one user.
import type { Job } from './policy/job.ts';
import type { Limits } from './settings.ts';

export interface Budget {
  /** That of its pool. */
  readonly name: string;
  /** Whose memory it limits: `the jobs of user 1000` */
  readonly holders: string;
  readonly bytes: number;
}

export function budgetsOf({ rule, target }: Pick<Job, 'rule' | 'target'>, limits: Limits): Budget[] {
  if (!rule) return [];
  const budgets: Budget[] = [];
  const add = (bytes: number | undefined, whose: string): void => {
    if (bytes !== undefined) budgets.push({ name: `the budget${whose}`, holders: `the jobs${whose}`, bytes });
  };
  add(limits.budgetBytes, '');
  add(limits.userBudgetBytes, ` of user ${target.uid}`);
  add(rule.budgetBytes, ` under ${rule.title}`);
  add(rule.userBudgetBytes, ` of user ${target.uid} under ${rule.title}`);
  return budgets;
}
