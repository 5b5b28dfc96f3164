// From the session's state to what the components draw, and from a click on that back to the state.
import { printable } from '../text/printable.ts';
import { widthOf } from '../text/width.ts';
import { buttonAt, keyButtons, tabButtons } from './buttons.ts';
import type { Prompt } from './dialogs/prompt.ts';
import { DIALOG_MARGIN, headerHeight } from './layout.ts';
import { paragraph, type Spans } from './look/spans.ts';
import type { Button, Frame } from './model.ts';
import type { Session } from './session.ts';
import type { Input } from './terminal/input.ts';
import type { Size } from './terminal/terminal.ts';

const MAX_JOB_LINES = 3;

/** Long text loses its start, so that the user sees what they type. */
function promptLine({ request, text, remark }: Prompt, width: number): Spans {
  const label = widthOf(request.label) > width / 2 ? request.label.replace(/ \(.*/, '') : request.label;
  const shown = [...text].slice(-width);
  while (shown.length > 0 && widthOf(printable(`${label}: ${shown.join('')}_`)) > width) shown.shift();
  return [[`${label}: `, 'strong'], shown.join(''), ['_', 'selected'], [remark && `  ${remark}`, 'bad']];
}

function statusLines({ prompt, message }: Session, { width, height }: Size): Spans[] {
  if (prompt) return [promptLine(prompt, width)];
  if (!message || performance.now() > message.until) return [];
  return paragraph(message.text, width, message.tone).slice(0, Math.ceil(height / 3));
}

function keyBar(session: Session, width: number): Button[] {
  const { responders, options } = session;
  const taken = new Set<string>();
  const usable = responders
    .flatMap(({ bindings }) => bindings)
    .filter(({ keys, changes }) => {
      const isFree = !taken.has(keys[0] ?? '');
      for (const key of keys) taken.add(key);
      return isFree && !(changes && options.readonly);
    });
  return keyButtons(usable, responders.length > 1 ? 2 : 0, width, (key) => session.press(key));
}

export function buildFrame(session: Session, size: Size): Frame {
  const { system, options, view } = session;
  const status = statusLines(session, size);
  const jobs = session.jobs.running.slice(-MAX_JOB_LINES);
  const below = status.length + jobs.length + 1;
  // In a small terminal, a dialog matters more than the meters.
  const header = session.dialog && size.height < 14 ? 1 : headerHeight(size);
  const free = Math.max(0, size.height - header - below);
  const room = { width: size.width - DIALOG_MARGIN.width, height: Math.max(0, free - DIALOG_MARGIN.height - 1) };
  const dialog = session.dialog && {
    title: session.dialog.title,
    lines: session.dialog.lines(room).slice(0, room.height),
  };
  const bodyHeight = Math.max(0, free - (dialog ? dialog.lines.length + DIALOG_MARGIN.height + 1 : 0));
  const flags = [session.isPaused && 'PAUSED', options.readonly && 'READ-ONLY'];
  return {
    ...{ size, system, dialog, jobs, status, bodyHeight, headerHeight: header },
    tabs: tabButtons(session.views, view, size.width, (other) => session.show(other)),
    flags: flags.flatMap((flag): Spans[] => (flag ? [[[flag, 'bad']]] : [])),
    body: view.body({ width: size.width, height: bodyHeight }),
    keys: keyBar(session, size.width),
  };
}

function click(session: Session, frame: Frame, x: number, y: number): void {
  const inBody = y - frame.headerHeight;
  if (y === frame.size.height - 1) buttonAt(frame.keys, x)?.press();
  else if (session.prompt) return;
  // Below the dialog's border and title.
  else if (session.dialog) session.dialog.click?.(x, inBody - frame.bodyHeight - 2);
  else if (y === 0) buttonAt(frame.tabs, x)?.press();
  else if (inBody >= 0 && inBody < frame.bodyHeight) session.view.click?.(x, inBody);
}

/** `frame` is what the user was looking at. */
export function dispatch(session: Session, frame: Frame, input: Input): void {
  if (input.type === 'key') session.press(input.key);
  else if (input.type === 'click') click(session, frame, input.x, input.y);
  else if (input.type === 'wheel') session.responders[0].scroll?.(input.lines);
  // Pasted text is never taken for keys.
  else session.prompt?.insert(input.text);
}
