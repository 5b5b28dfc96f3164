import { printable } from '../../text/printable.ts';
import { fitTo } from '../../text/width.ts';
import { Cursor } from '../cursor.ts';
import { type Binding, MOVE_KEYS } from '../keymap.ts';
import type { Spans } from '../look/spans.ts';
import type { Desk, Dialog } from '../model.ts';
import type { Size } from '../terminal/terminal.ts';

export interface Choice {
  /** What the user reads. */
  readonly key: string;
  readonly isCurrent?: boolean;
  choose(): void;
}

const MENU_KEYS: readonly Binding[] = [
  { action: 'choose', keys: ['enter'], label: 'Choose', help: '' },
  { action: 'cancel', keys: ['escape', 'q', 'ctrl-c'], label: 'Cancel', help: '' },
  ...MOVE_KEYS,
];

/** One choice out of a list. Typing jumps to the choice that starts so. */
export class Menu implements Dialog {
  readonly bindings = MENU_KEYS;
  private readonly cursor = new Cursor<Choice>();
  private typed = '';

  readonly actions = {
    ...this.cursor.moves,
    cancel: () => {
      this.desk.dialog = undefined;
    },
    choose: () => {
      this.actions.cancel();
      this.cursor.selected?.choose();
    },
  };

  constructor(
    private readonly desk: Desk,
    readonly title: string,
    choices: readonly Choice[],
  ) {
    this.cursor.setHeight(choices.length);
    this.cursor.setRows(choices);
    this.cursor.seek(({ isCurrent }) => isCurrent === true);
  }

  lines({ width, height }: Size): Spans[] {
    this.cursor.setHeight(height);
    return this.cursor.visible.map((choice) => [
      choice === this.cursor.selected ? [fitTo(`> ${printable(choice.key)}`, width), 'selected'] : `  ${choice.key}`,
    ]);
  }

  type(key: string): void {
    const jump = (start: string): boolean => {
      const words = (choice: Choice): string[] => choice.key.toLowerCase().trim().split(/\s+/, 2);
      const index = this.cursor.rows.findIndex((choice) => words(choice).some((word) => word.startsWith(start)));
      if (index >= 0) this.cursor.moveTo(index);
      this.typed = index >= 0 ? start : '';
      return index >= 0;
    };
    if (!jump(this.typed + key.toLowerCase())) jump(key.toLowerCase());
  }

  click(_x: number, y: number): void {
    if (this.cursor.click(y)) this.actions.choose();
  }

  scroll(lines: number): void {
    this.cursor.scroll(Math.sign(lines));
  }
}
