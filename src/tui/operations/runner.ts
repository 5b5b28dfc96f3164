import type { Listeners } from '../../client/options.ts';
import {
  addOperation,
  advanceOperation,
  markCancelling,
  type OperationRequest,
  removeOperation,
} from '../state/running.ts';
import type { Store } from '../state/store.ts';

/** Keeps the state's running operations in step with the client's commands, and cancels them. */
export class OperationRunner {
  private readonly running = new Map<number, { cancelling: AbortController; ended: Promise<unknown> }>();
  private lastId = 0;

  constructor(private readonly store: Store) {}

  async run<Result>(request: OperationRequest, command: (listeners: Listeners) => Promise<Result>): Promise<Result> {
    const { dispatch } = this.store;
    const id = ++this.lastId;
    const cancelling = new AbortController();
    dispatch(addOperation, id, request);
    const ended = command({
      signal: cancelling.signal,
      onProgress: (progress) => dispatch(advanceOperation, id, progress, performance.now()),
    });
    this.running.set(id, { cancelling, ended });
    try {
      return await ended;
    } finally {
      this.running.delete(id);
      dispatch(removeOperation, id);
    }
  }

  cancel(id: number): void {
    this.running.get(id)?.cancelling.abort();
    this.store.dispatch(markCancelling, id);
  }

  /** Resolves once each has backed out. */
  async cancelAll(): Promise<void> {
    for (const id of this.running.keys()) this.cancel(id);
    await Promise.allSettled([...this.running.values()].map(({ ended }) => ended));
  }
}
