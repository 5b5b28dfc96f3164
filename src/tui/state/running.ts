import type { Progress } from '../../operations/progress.ts';
import type { RunningOperation, ScreenState } from './state.ts';

export type OperationRequest = Pick<RunningOperation, 'verb' | 'subject' | 'pids'>;

export function operationOn(running: readonly RunningOperation[], pid: number): RunningOperation | undefined {
  return running.find(({ pids, progress }) => progress?.pid === pid || pids.includes(pid));
}

function change(state: ScreenState, id: number, how: (one: RunningOperation) => RunningOperation): ScreenState {
  return { ...state, running: state.running.map((one) => (one.id === id ? how(one) : one)) };
}

export function addOperation(state: ScreenState, id: number, request: OperationRequest): ScreenState {
  const operation = { ...request, id, isCancelling: false, copyStartedAt: 0, copyMs: 0 };
  return { ...state, running: [...state.running, operation] };
}

export function advanceOperation(state: ScreenState, id: number, progress: Progress, now: number): ScreenState {
  return change(state, id, (one) => {
    const copyStartedAt = progress.doneBytes === 0 || progress.pid !== one.progress?.pid ? now : one.copyStartedAt;
    return { ...one, progress, copyStartedAt, copyMs: now - copyStartedAt };
  });
}

export function markCancelling(state: ScreenState, id: number): ScreenState {
  return change(state, id, (one) => ({ ...one, isCancelling: true }));
}

export function removeOperation(state: ScreenState, id: number): ScreenState {
  return { ...state, running: state.running.filter((one) => one.id !== id) };
}
