import { channel } from './channel.ts';

const STOPPING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

let isRequested = false;

export function wasStopRequested(): boolean {
  return isRequested;
}

/** Until disposal, the first of each signal calls `onRequest`. A second of a kind ends dumptop at once, which is safe too. */
export function onStopRequest(onRequest: () => void): Disposable {
  const stop = (): void => {
    isRequested = true;
    onRequest();
  };
  for (const signal of STOPPING_SIGNALS) process.once(signal, stop);
  let isDisposed = false;
  void channel?.abandoned.then(() => isDisposed || stop());
  return {
    [Symbol.dispose]() {
      isDisposed = true;
      for (const signal of STOPPING_SIGNALS) process.off(signal, stop);
    },
  };
}
