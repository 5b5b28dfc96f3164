// The tabs and the key bar: lines of things to click.
import { sum } from '../text/figures.ts';
import { type Binding, keyName } from './keymap.ts';
import { widthOfSpans } from './look/spans.ts';
import type { Button, View } from './model.ts';

const widthOf = (buttons: readonly Button[]): number => sum(buttons, ({ spans }) => widthOfSpans(spans));

export function buttonAt(buttons: readonly Button[], x: number): Button | undefined {
  return buttons.find((_, index) => x < widthOf(buttons.slice(0, index + 1)));
}

/** Where the line is too short, keys give way from the end, except the last `kept`. */
export function keyButtons(
  bindings: readonly Binding[],
  kept: number,
  width: number,
  press: (key: string) => void,
): Button[] {
  const buttons = bindings.flatMap(({ keys: [key = ''], label }): Button[] =>
    label ? [{ spans: [[keyName(key), 'key'], ` ${label}  `], press: () => press(key) }] : [],
  );
  while (widthOf(buttons) > width + 2 && buttons.length > kept + 1) buttons.splice(-kept - 1, 1);
  return buttons;
}

/** A narrow terminal shows only the present one. */
export function tabButtons(views: readonly View[], present: View, width: number, show: (view: View) => void): Button[] {
  const tab = (view: View): Button => ({
    spans: view === present ? [[`[${view.title}]`, 'selected']] : [` ${view.title} `],
    press: () => show(view),
  });
  const name: Button = { spans: [['dumptop ', 'strong']], press() {} };
  const all = [name, ...[...new Set([...views, present])].map(tab)];
  return widthOf(all) <= width - 18 ? all : [name, tab(present)];
}
