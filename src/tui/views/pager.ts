import { clamp } from '../cursor.ts';
import type { ActionsOf, MOVE_KEYS } from '../keymap.ts';
import type { Spans } from '../look/spans.ts';
import type { Body } from '../model.ts';

/** Text that scrolls. */
export class Pager {
  private top = 0;
  private height = 0;

  protected readonly moves: ActionsOf<typeof MOVE_KEYS> = {
    up: () => this.scroll(-1),
    down: () => this.scroll(1),
    pageUp: () => this.scroll(-this.height),
    pageDown: () => this.scroll(this.height),
    first: () => this.scroll(-this.top),
    last: () => this.scroll(Number.MAX_SAFE_INTEGER),
  };

  scroll(lines: number): void {
    this.top = Math.max(0, this.top + lines);
  }

  protected page(lines: readonly Spans[], height: number): Body {
    [this.height, this.top] = [height, clamp(this.top, lines.length - height)];
    return { kind: 'text', lines: lines.slice(this.top, this.top + height) };
  }
}
