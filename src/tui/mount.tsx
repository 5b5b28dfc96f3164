import { type Instance, render } from 'ink';
import { App } from '../../components/App.tsx';
import type { ScreenContext } from './context.ts';

/** What Ink needs of its standard output. */
export interface FrameSink extends NodeJS.EventEmitter {
  readonly columns: number;
  write(frame: string, done?: () => void): boolean;
}

export function mount(context: ScreenContext, sink: FrameSink): Instance {
  return render(<App context={context} />, {
    stdout: sink as unknown as NodeJS.WriteStream,
    // With `debug`, Ink writes each frame whole and at once, and moves no cursor.
    debug: true,
    patchConsole: false,
    exitOnCtrlC: false,
    isScreenReaderEnabled: false,
  });
}
