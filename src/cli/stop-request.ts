import { channel } from './channel.ts';

const STOPPING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Until disposal, the first of each signal calls `stop`. A second of a kind ends dumptop at once, which is safe too. */
export function onStopRequest(stop: () => void): Disposable {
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
