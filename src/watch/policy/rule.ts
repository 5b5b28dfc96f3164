// What happens to a job. Each `[[rule]]` of a file is one rule, and so are the flags of a watcher that has no file.

export interface Rule {
  /** `rule 2 (line 14)`, `rule "notebooks" (line 14)` or `the command line` */
  readonly title: string;
  /** Those of a `[[rule]]`. The first is number 1. */
  readonly number?: number;
  readonly name?: string;
  readonly line?: number;
  /** Its processes are never dumped, and count towards no budget. */
  readonly isNever?: boolean;
  /** It names its jobs by a pattern, so they are peers that may be made to take turns. */
  readonly isNarrowed?: boolean;
  /** Its jobs are dumped only once they have been stopped or idle, and never to make room. */
  readonly isOnlyForResting?: boolean;
  readonly stoppedForMs?: number;
  readonly idleForMs?: number;
  /** Its GPU jobs are dumped too, and give their GPUs' memory back. */
  readonly takesGpu?: boolean;
  /** The times that are enough for a GPU job while its GPU is short. */
  readonly shortGpu?: Pick<Rule, 'stoppedForMs' | 'idleForMs'>;
  /** For all its jobs together, and for those of each user. */
  readonly budgetBytes?: number;
  readonly userBudgetBytes?: number;
}
