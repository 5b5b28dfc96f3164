import { Failure } from '../../../errors.ts';

/** The process may get out of this state if it runs for a while, so it is let go and held again. */
export class PassingRefusal extends Failure {
  constructor(
    message: string,
    remedy: string,
    /** However long they take. */
    readonly leastTries = 1,
  ) {
    super('refused', message, remedy);
  }
}

/** Where a thread happens to be stopped is luck, which a slow machine needs as many tries for. */
export const stoppedBadly = (cause: string): PassingRefusal =>
  new PassingRefusal(cause, 'Try again, or use the module.', 20);
