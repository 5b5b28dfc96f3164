import { EventEmitter } from 'node:events';
import { type Input, InputDecoder } from './input.ts';

const ESCAPE_WAIT_MS = 40;
const mode = (numbers: readonly number[], isOn: boolean): string =>
  numbers.map((number) => `\x1b[?${number}${isOn ? 'h' : 'l'}`).join('');
const [ALTERNATE_SCREEN, CURSOR, AUTOWRAP, BRACKETED_PASTE] = [1049, 25, 7, 2004];
const MOUSE = [1000, 1006];

export interface Size {
  readonly width: number;
  readonly height: number;
}

export interface TerminalEvents {
  onInput(inputs: readonly Input[]): void;
  onResize(size: Size): void;
  onHangUp(): void;
}

/**
 * The alternate screen. Ink takes it for its standard output and writes whole frames to it, of which only the lines
 * that changed go on to the terminal. Left to itself, Ink would clear the screen and the scrollback for each one.
 */
export class Terminal extends EventEmitter {
  private frame = '';
  private shown: string[] = [];
  private isDrawDue = false;
  private isOpen = false;
  private readonly decoder = new InputDecoder();
  private escapeTimer: NodeJS.Timeout | undefined;

  constructor(private readonly hasMouse: boolean) {
    super();
  }

  /** A serial console reports no size. */
  get size(): Size {
    return { width: process.stdout.columns || 80, height: process.stdout.rows || 24 };
  }

  /** For Ink. */
  get columns(): number {
    return this.size.width;
  }

  listen(events: TerminalEvents): void {
    const repaint = (): void => {
      events.onResize(this.size);
      this.repaint();
    };
    process.stdin.setEncoding('utf8').on('data', (text: string) => {
      clearTimeout(this.escapeTimer);
      events.onInput(this.decoder.push(text));
      if (this.decoder.isWaiting)
        this.escapeTimer = setTimeout(() => events.onInput(this.decoder.flush()), ESCAPE_WAIT_MS);
    });
    process.stdin.on('end', events.onHangUp).on('error', events.onHangUp);
    process.stdout.on('resize', repaint);
    process.on('SIGTSTP', this.stopAlone);
    process.on('SIGCONT', () => {
      this.close();
      this.open();
      repaint();
    });
    process.on('exit', () => this.close());
  }

  open(): void {
    if (this.isOpen) return;
    this.isOpen = true;
    this.repaint();
    process.stdin.setRawMode(true);
    process.stdout.write(mode([ALTERNATE_SCREEN, ...this.inputModes], true) + mode([CURSOR, AUTOWRAP], false));
  }

  close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    process.stdout.write(mode([CURSOR, AUTOWRAP], true) + mode([...this.inputModes, ALTERNATE_SCREEN], false));
    if (!process.stdin.destroyed) process.stdin.setRawMode(false);
  }

  /** Stops a process, or by default the whole job as Ctrl-Z would: raw mode keeps that key from becoming a signal. */
  suspend(pid = 0): void {
    this.close();
    // With no listener, the signal stops dumptop.
    process.off('SIGTSTP', this.stopAlone);
    process.kill(pid, 'SIGTSTP');
    process.on('SIGTSTP', this.stopAlone);
    this.open();
  }

  private readonly stopAlone = (): void => this.suspend(process.pid);

  /** Sends every line again. */
  repaint(): void {
    this.shown = [];
    this.drawSoon();
  }

  /** For Ink. */
  write(frame: string, done?: () => void): boolean {
    done?.();
    if (frame !== '') this.frame = frame;
    this.drawSoon();
    return true;
  }

  /** Of many frames in one turn, as for a burst of keys, only the last is drawn. */
  private drawSoon(): void {
    if (!this.isDrawDue) setImmediate(() => this.draw());
    this.isDrawDue = true;
  }

  private draw(): void {
    this.isDrawDue = false;
    if (!this.isOpen) return;
    const lines = this.frame.split('\n');
    let changes = '';
    for (let y = 0; y < this.size.height; y++) {
      // Erasing first: after a full line the cursor is still on its last cell.
      if (lines[y] !== this.shown[y]) changes += `\x1b[${y + 1}H\x1b[K${lines[y] ?? ''}`;
    }
    this.shown = lines;
    if (changes) process.stdout.write(`\x1b[?2026h${changes}\x1b[?2026l`);
  }

  private get inputModes(): number[] {
    return [BRACKETED_PASTE, ...(this.hasMouse ? MOUSE : [])];
  }
}
