// Takes each key, click and paste to the component that it is for.
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import type { Binding } from './keymap.ts';
import { headerHeight, viewSize } from './layout.ts';
import { clearMessage, say } from './state/screen.ts';
import type { KeyLayer, ScreenState } from './state/state.ts';
import type { Store } from './state/store.ts';
import type { Input } from './terminal/input.ts';

const BUSY_LIMIT_MS = 30;
/** A dialog's border and title. */
const ABOVE_DIALOG_LINES = 2;

export interface KeyHandler {
  readonly actions: Readonly<Record<string, () => void>>;
  /** A key that no binding has. */
  onOtherKey?(key: string): void;
  onPaste?(text: string): void;
}

export type MouseArea = 'tabs' | 'view' | 'dialog' | 'key-bar';

export interface MouseHandler {
  /** Counted from the area's top left corner. */
  onClick?(x: number, y: number): void;
  onScroll?(lines: number): void;
}

/** Those that get a key, in turn. A prompt or a dialog has the keyboard to itself. */
export function activeLayers({ prompt, dialog }: ScreenState): readonly KeyLayer[] {
  if (prompt) return ['prompt'];
  return dialog ? ['dialog'] : ['operation', 'view', 'screen'];
}

function locate(state: ScreenState, y: number): { area: MouseArea; line: number } | undefined {
  const line = y - headerHeight(state);
  const { height } = viewSize(state);
  if (y === state.size.height - 1) return { area: 'key-bar', line: 0 };
  if (state.prompt) return undefined;
  if (state.dialog) return { area: 'dialog', line: line - height - ABOVE_DIALOG_LINES };
  if (y === 0) return { area: 'tabs', line: 0 };
  return line >= 0 && line < height ? { area: 'view', line } : undefined;
}

export class InputRouter {
  /** The hooks keep these up to date. */
  readonly keyHandlers = new Map<KeyLayer, KeyHandler>();
  readonly mouseHandlers = new Map<MouseArea, MouseHandler>();
  private waiting: Input[] = [];
  private isRouting = false;
  private isClosed = false;

  constructor(
    private readonly store: Store,
    private readonly isReadOnly: boolean,
  ) {}

  /** Each input finds the components as the one before left them, however fast they were typed. */
  async take(inputs: readonly Input[]): Promise<void> {
    this.waiting = this.waiting.concat(inputs);
    if (this.isRouting) return;
    this.isRouting = true;
    let busySince = performance.now();
    for (let input = this.waiting.shift(); input && !this.isClosed; input = this.waiting.shift()) {
      this.route(input);
      // React renders a change of the store in a microtask, which it has queued by now.
      await Promise.resolve();
      if (performance.now() - busySince < BUSY_LIMIT_MS) continue;
      await yieldToOthers();
      busySince = performance.now();
    }
    this.isRouting = false;
  }

  /** No more input has any effect. */
  close(): void {
    this.isClosed = true;
  }

  press(key: string): void {
    this.store.dispatch(clearMessage);
    const { state } = this.store;
    const layers = activeLayers(state);
    for (const layer of layers) {
      const binding = state.bindings[layer]?.find(({ keys }) => keys.includes(key));
      if (binding) return void this.act(layer, binding);
    }
    for (const layer of layers) this.keyHandlers.get(layer)?.onOtherKey?.(key);
  }

  private act(layer: KeyLayer, { action, changes }: Binding): void {
    if (changes && this.isReadOnly) this.store.dispatch(say, 'dumptop was started with --readonly.');
    else this.keyHandlers.get(layer)?.actions[action]?.();
  }

  private route(input: Input): void {
    const { state } = this.store;
    if (input.type === 'key') this.press(input.key);
    // Pasted text is never taken for keys.
    else if (input.type === 'paste') this.keyHandlers.get('prompt')?.onPaste?.(input.text);
    else if (input.type === 'click') {
      const place = locate(state, input.y);
      if (place) this.mouseHandlers.get(place.area)?.onClick?.(input.x, place.line);
    } else if (!state.prompt) this.mouseHandlers.get(state.dialog ? 'dialog' : 'view')?.onScroll?.(input.lines);
  }
}
