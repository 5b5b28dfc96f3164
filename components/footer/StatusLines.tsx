import type { ReactElement } from 'react';
import { messageLines } from '../../src/tui/layout.ts';
import { useMessage } from '../hooks/use-message.ts';
import { useScreenState } from '../hooks/use-screen.ts';
import { useTerminalSize } from '../hooks/use-size.ts';
import { Lines } from '../Line.tsx';
import { Prompt } from './Prompt.tsx';

/** The prompt, or else the latest message. */
export function StatusLines(): ReactElement {
  const size = useTerminalSize();
  const prompt = useScreenState((state) => state.prompt);
  const message = useMessage();
  if (prompt) return <Prompt prompt={prompt} width={size.width} />;
  return <Lines lines={message ? messageLines(message, size) : []} width={size.width} />;
}
