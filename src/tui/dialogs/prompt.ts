import { printable } from '../../text/printable.ts';
import type { Binding } from '../keymap.ts';
import type { Desk, Responder } from '../model.ts';

export interface PromptRequest {
  readonly label: string;
  readonly text?: string;
  /** Hears every change. It may return a remark to show, such as "not found". */
  onChange?(text: string): string | undefined;
  onAccept?(text: string): void;
  onCancel?(): void;
  onNext?(): void;
}

const PROMPT_KEYS: readonly Binding[] = [
  { action: 'accept', keys: ['enter'], label: 'Done', help: '' },
  { action: 'cancel', keys: ['escape', 'ctrl-c'], label: 'Cancel', help: '' },
  { action: 'erase', keys: ['backspace'], help: '' },
  { action: 'clear', keys: ['ctrl-u'], label: 'Clear', help: '' },
];

/** One line of text, typed above the key bar. */
export class Prompt implements Responder {
  readonly bindings: readonly Binding[];
  text: string;
  remark = '';

  readonly actions = {
    accept: () => this.end(() => this.request.onAccept?.(this.text)),
    cancel: () => this.end(() => this.request.onCancel?.()),
    erase: () => this.change([...this.text].slice(0, -1).join('')),
    clear: () => this.change(''),
    next: () => this.request.onNext?.(),
  };

  constructor(
    private readonly desk: Desk,
    readonly request: PromptRequest,
  ) {
    this.text = request.text ?? '';
    const next = { action: 'next', keys: ['f3', 'down'], label: 'Next', help: '' };
    this.bindings = request.onNext ? [...PROMPT_KEYS, next] : PROMPT_KEYS;
  }

  type(key: string): void {
    if ([...key].length === 1) this.insert(key);
  }

  insert(text: string): void {
    this.change(this.text + printable(text.replace(/[\r\n]+$/, '')));
  }

  private change(text: string): void {
    this.text = text;
    this.remark = this.request.onChange?.(text) ?? '';
  }

  private end(then: () => void): void {
    this.desk.prompt = undefined;
    then();
  }
}
