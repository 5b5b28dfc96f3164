// How the lines are shared out. The components draw by it, and a click is traced back by it.
import { countGpuLines } from './look/gpu-meters.ts';
import { paragraph, type Spans } from './look/spans.ts';
import type { Settings } from './settings.ts';
import type { Message, ScreenState } from './state/state.ts';
import type { Size } from './terminal/terminal.ts';

export const MAX_PROGRESS_LINES = 3;
/** A dialog's border and padding, and down the screen its title too. */
export const DIALOG_MARGIN: Size = { width: 4, height: 3 };

/** From this width the header has graphs beside its meters, and under them a line or two that a narrower one has among them. */
export const GRAPHS_FROM = 96;
/** In a narrower terminal, READ and WRITE would leave too little of the commands. */
export const DISK_COLUMNS_FROM = 140;

export function isSortedByDisk({ sortBy }: Settings): boolean {
  return sortBy === 'read' || sortBy === 'write';
}

/** The header's last lines. */
export function gpuHeight({ size: { width, height }, dialog, system }: ScreenState): number {
  const most = height >= 40 ? 4 : height >= 24 ? 2 : height >= 16 && !dialog ? 1 : 0;
  return countGpuLines(system.gpu, width, most);
}

export function headerHeight(state: ScreenState): number {
  return machineHeight(state) + gpuHeight(state);
}

/** The tabs, and meters as far as there is room. In a small terminal, a dialog matters more than they do. */
export function machineHeight({ size: { width, height }, dialog }: ScreenState): number {
  if (height >= 20 && width >= GRAPHS_FROM) return height >= 40 ? 7 : 6;
  if (height >= 14) return height >= 20 ? 5 : 3;
  return height >= 8 && !dialog ? 2 : 1;
}

export function messageLines({ text, tone }: Message, { width, height }: Size): Spans[] {
  return paragraph(text, width, tone).slice(0, Math.ceil(height / 3));
}

/** Progress, the prompt or the latest message, and the key bar. */
function footerHeight({ running, prompt, message, size }: ScreenState): number {
  const status = prompt ? 1 : message ? messageLines(message, size).length : 0;
  return Math.min(running.length, MAX_PROGRESS_LINES) + status + 1;
}

function middleHeight(state: ScreenState): number {
  return Math.max(0, state.size.height - headerHeight(state) - footerHeight(state));
}

/** For the lines under a dialog's title. */
export function dialogRoom(state: ScreenState): Size {
  const height = Math.max(0, middleHeight(state) - DIALOG_MARGIN.height);
  return { width: state.size.width - DIALOG_MARGIN.width, height };
}

/** A view gets what a dialog leaves. */
export function viewSize(state: ScreenState): Size {
  const taken = state.dialog ? state.dialogLines + DIALOG_MARGIN.height : 0;
  return { width: state.size.width, height: Math.max(0, middleHeight(state) - taken) };
}

/** The selected process's figures, surroundings and graphs, under the table. */
export function detailsHeight(view: Size): number {
  return view.height >= 25 ? 7 : view.height >= 16 ? 5 : view.height >= 14 ? 4 : 0;
}

/** The process, the bar and the totals, over the table of areas. */
export function mapsSummaryHeight(view: Size): number {
  return Math.min(view.height, view.height >= 12 ? 4 : 2);
}

/** A quarter of the table, as that is without a dialog or a message: the rows must not regroup when one opens. */
export function countDumpedRows(state: ScreenState): number {
  const view = viewSize({ ...state, dialog: undefined, message: undefined, prompt: undefined, running: [] });
  return Math.max(1, Math.floor((view.height - detailsHeight(view) - 1) / 4));
}
