import { Failure } from '../../errors.ts';

/** Something that is wrong at one line of a watcher's file. */
export class LineFailure extends Failure {
  constructor(
    readonly line: number,
    message: string,
    remedy = '',
  ) {
    super('usage', message, remedy);
  }
}
