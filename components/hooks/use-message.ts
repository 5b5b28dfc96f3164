import { useEffect } from 'react';
import { clearMessage } from '../../src/tui/state/screen.ts';
import type { Message } from '../../src/tui/state/state.ts';
import { useDispatch, useScreenState } from './use-screen.ts';

const MESSAGE_LIFE_MS = 10_000;

/** The latest message, for a while. A failure stays until the next key. */
export function useMessage(): Message | undefined {
  const dispatch = useDispatch();
  const message = useScreenState((state) => state.message);
  useEffect(() => {
    if (!message || message.tone === 'bad') return undefined;
    const timer = setTimeout(() => dispatch(clearMessage), MESSAGE_LIFE_MS);
    return () => clearTimeout(timer);
  }, [dispatch, message]);
  return message;
}
