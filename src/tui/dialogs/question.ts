import type { Binding } from '../keymap.ts';
import { paragraph, type Spans } from '../look/spans.ts';
import type { Desk, Dialog } from '../model.ts';
import type { Size } from '../terminal/terminal.ts';

export interface Answer {
  readonly key: string;
  readonly label: string;
  act(): void;
}

export const CANCEL_KEY: Binding = {
  action: 'cancel',
  keys: ['n', 'escape', 'q', 'ctrl-c'],
  label: 'Cancel',
  help: '',
};

/** A few sentences, and a key for each answer. Enter is never one: it may be left over from the step before. */
export function ask(desk: Desk, title: string, sentences: readonly string[], answers: readonly Answer[]): void {
  const closing = (act?: () => void) => (): void => {
    desk.dialog = undefined;
    act?.();
  };
  desk.dialog = {
    title,
    bindings: [...answers.map(({ key, label }) => ({ action: key, keys: [key], label, help: '' })), CANCEL_KEY],
    actions: { cancel: closing(), ...Object.fromEntries(answers.map(({ key, act }) => [key, closing(act)])) },
    lines: ({ width }: Size): Spans[] => sentences.flatMap((sentence) => paragraph(sentence, width)),
  } satisfies Dialog;
}
