// What the views and dialogs have in common, and what they hand to the components.
import type { EngineChoice } from '../engine/select.ts';
import type { MapsSummary } from '../operations/maps-report.ts';
import type { ProcessHistory } from '../processes/history.ts';
import type { Process } from '../processes/process.ts';
import type { Prompt } from './dialogs/prompt.ts';
import type { Job, Jobs } from './jobs.ts';
import type { Binding } from './keymap.ts';
import type { Spans, Tone } from './look/spans.ts';
import type { Settings } from './settings.ts';
import type { SystemState } from './system-state.ts';
import type { Size } from './terminal/terminal.ts';

export interface ScreenOptions {
  readonly pid?: readonly number[];
  readonly delayMs: number;
  readonly readonly?: boolean;
  readonly mouse: boolean;
  readonly engine: EngineChoice;
}

/** What a view or a dialog may ask of the screen. */
export interface Desk {
  readonly options: ScreenOptions;
  readonly system: SystemState;
  readonly jobs: Jobs;
  readonly settings: Readonly<Settings>;
  dialog: Dialog | undefined;
  prompt: Prompt | undefined;
  remember(changes: Partial<Settings>): void;
  say(text: string, tone?: Tone): void;
  /** Shows a view over the present one, or with nothing goes back. */
  cover(view?: View): void;
  refresh(): Promise<void>;
  redraw(): void;
}

/** Something that takes keys. */
export interface Responder {
  readonly bindings: readonly Binding[];
  readonly actions: Readonly<Record<string, () => void>>;
  /** A key that no binding has. */
  type?(key: string): void;
  /** Relative to its own top left corner. */
  click?(x: number, y: number): void;
  scroll?(lines: number): void;
}

export interface View extends Responder {
  readonly title: string;
  /** Brings the view up to date for a frame of this size. */
  body(size: Size): Body;
  /** Clears a filter or the like. Returns false if there was none. */
  clear?(): boolean;
  close?(): void;
}

export interface Dialog extends Responder {
  readonly title: string;
  /** The most important come first: a small terminal cuts off the rest. */
  lines(room: Size): readonly Spans[];
}

export interface TableRow {
  readonly cells: Spans;
  readonly isSelected: boolean;
  readonly isTagged?: boolean;
}

export interface TableModel {
  readonly heading: Spans;
  readonly rows: readonly TableRow[];
  /** Shown when there are no rows. */
  readonly empty: string;
}

export type Body =
  | { readonly kind: 'processes'; readonly table: TableModel; readonly note: Spans; readonly history: ProcessHistory }
  | {
      readonly kind: 'maps';
      readonly table: TableModel;
      readonly process: Process;
      readonly summary?: MapsSummary;
      readonly note: Spans;
    }
  | { readonly kind: 'table'; readonly table: TableModel; readonly note: Spans }
  | { readonly kind: 'history' }
  | { readonly kind: 'text'; readonly lines: readonly Spans[] };

/** Something on a line that can be clicked. */
export interface Button {
  readonly spans: Spans;
  press(): void;
}

export interface Frame {
  readonly size: Size;
  readonly system: SystemState;
  readonly tabs: readonly Button[];
  /** Such as PAUSED. */
  readonly flags: readonly Spans[];
  readonly headerHeight: number;
  readonly body: Body;
  readonly bodyHeight: number;
  readonly dialog?: { readonly title: string; readonly lines: readonly Spans[] };
  readonly jobs: readonly Job[];
  /** The prompt, or the latest message. */
  readonly status: readonly Spans[];
  readonly keys: readonly Button[];
}
