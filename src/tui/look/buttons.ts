// The tabs and the key bar: lines of things to click.
import { type Spans, widthOfSpans } from './spans.ts';

export interface Button<Value> {
  readonly spans: Spans;
  readonly value: Value;
}

export function spansOfButtons(buttons: ReadonlyArray<Button<unknown>>): Spans {
  return buttons.flatMap(({ spans }) => spans);
}

export function widthOfButtons(buttons: ReadonlyArray<Button<unknown>>): number {
  return widthOfSpans(spansOfButtons(buttons));
}

export function valueAt<Value>(buttons: ReadonlyArray<Button<Value>>, x: number): Value | undefined {
  return buttons.find((_, index) => x < widthOfButtons(buttons.slice(0, index + 1)))?.value;
}
