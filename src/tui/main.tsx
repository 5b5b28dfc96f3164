import { setTimeout as sleep } from 'node:timers/promises';
import { type Instance, render } from 'ink';
import { App } from '../../components/App.tsx';
import { farewell } from './farewell.ts';
import { buildFrame, dispatch } from './frame.ts';
import { detectTheme } from './look/theme.ts';
import type { Frame, ScreenOptions } from './model.ts';
import { type Host, Session } from './session.ts';
import type { Input } from './terminal/input.ts';
import { Terminal } from './terminal/terminal.ts';

const ENDING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;
/** The second refresh comes early, so that CPU figures are there soon. */
const FIRST_DELAY_MS = 500;

/** Joins the session to Ink and the terminal. */
class Screen implements Host {
  readonly session: Session;
  readonly quitting = new AbortController();
  readonly quit = (): void => this.quitting.abort();
  /** Why it had to end, if the user didn't ask for that. */
  failure: unknown;
  readonly fail = (error: unknown): void => {
    this.failure ??= error;
    this.close();
    this.quit();
  };
  private readonly terminal: Terminal;
  private readonly theme = detectTheme(process.env);
  private ink: Instance | undefined;
  private frame: Frame | undefined;
  private isDue = false;

  constructor(options: ScreenOptions) {
    this.terminal = new Terminal(options.mouse);
    this.session = new Session(options, this);
  }

  open(): void {
    this.terminal.open();
    this.draw();
    this.ink?.waitUntilExit().catch(this.fail);
    const [onDamage, onHangUp] = [() => this.redraw(), this.quit];
    this.terminal.listen({ onInput: (inputs) => this.take(inputs), onDamage, onHangUp });
  }

  close(): void {
    this.frame = undefined;
    this.terminal.close();
  }

  /** Many changes in one turn make one frame. */
  redraw(): void {
    if (this.isDue) return;
    this.isDue = true;
    setImmediate(() => {
      this.isDue = false;
      if (this.frame) this.draw();
    });
  }

  repaint(): void {
    this.terminal.forget();
  }

  suspend(): void {
    this.terminal.suspend();
  }

  private take(inputs: readonly Input[]): void {
    for (const input of inputs) {
      if (!this.frame || this.quitting.signal.aborted) return;
      const { view } = this.session;
      dispatch(this.session, this.frame, input);
      // The next key of a burst must find the new view's rows.
      if (this.session.view !== view) this.draw();
    }
    this.redraw();
  }

  private draw(): void {
    this.frame = buildFrame(this.session, this.terminal.size);
    const app = <App frame={this.frame} theme={this.theme} />;
    this.ink?.rerender(app);
    const stdout = this.terminal as unknown as NodeJS.WriteStream;
    // With `debug`, Ink writes each frame whole and at once, and moves no cursor.
    this.ink ??= render(app, {
      stdout,
      debug: true,
      patchConsole: false,
      exitOnCtrlC: false,
      isScreenReaderEnabled: false,
    });
  }
}

async function keepFresh(session: Session, signal: AbortSignal): Promise<void> {
  const { delayMs } = session.options;
  let waitMs = Math.min(FIRST_DELAY_MS, delayMs);
  while (await sleep(waitMs, true, { signal }).catch(() => false)) {
    const started = performance.now();
    if (!session.isPaused) await session.refresh();
    waitMs = Math.max(delayMs / 2, delayMs - (performance.now() - started));
  }
}

/** Runs until the user quits. Returns what to tell them then. */
export async function showScreen(options: ScreenOptions): Promise<string[]> {
  const screen = new Screen(options);
  const { session } = screen;
  for (const name of ENDING_SIGNALS) process.on(name, screen.quit);
  process.on('uncaughtException', screen.fail);
  try {
    await session.refresh();
    screen.open();
    await keepFresh(session, screen.quitting.signal);
    await session.jobs.cancelAll();
    await session.refresh();
  } finally {
    screen.close();
  }
  if (screen.failure) throw screen.failure;
  return farewell(session.system.dumpList.dumps);
}
