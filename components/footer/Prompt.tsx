import type { ReactElement } from 'react';
import { printable } from '../../src/text/printable.ts';
import { widthOf } from '../../src/text/width.ts';
import { PROMPT_KEYS, SEARCH_PROMPT_KEYS } from '../../src/tui/keymap.ts';
import type { Spans } from '../../src/tui/look/spans.ts';
import { closePrompt, editPrompt } from '../../src/tui/state/prompt.ts';
import type { PromptState } from '../../src/tui/state/state.ts';
import { useKeys } from '../hooks/use-input.ts';
import { useDispatch } from '../hooks/use-screen.ts';
import { Line } from '../Line.tsx';

/** Long text loses its start, so that the user sees what they type. */
function promptLine({ label: whole, text, remark }: PromptState, width: number): Spans {
  const label = widthOf(whole) > width / 2 ? whole.replace(/ \(.*/, '') : whole;
  const shown = [...text].slice(-width);
  while (shown.length > 0 && widthOf(printable(`${label}: ${shown.join('')}_`)) > width) shown.shift();
  return [[`${label}: `, 'strong'], shown.join(''), ['_', 'selected'], [remark ? `  ${remark}` : '', 'bad']];
}

/** One line of text, typed above the key bar. */
export function Prompt({ prompt, width }: { readonly prompt: PromptState; readonly width: number }): ReactElement {
  const dispatch = useDispatch();
  const { text, onChange, onAccept, onCancel, onNext } = prompt;
  const change = (to: string): void => dispatch(editPrompt, to, onChange?.(to));
  const insert = (more: string): void => change(text + printable(more.replace(/[\r\n]+$/, '')));
  const actions = {
    accept: () => {
      dispatch(closePrompt);
      onAccept?.(text);
    },
    cancel: () => {
      dispatch(closePrompt);
      onCancel?.();
    },
    erase: () => change([...text].slice(0, -1).join('')),
    clear: () => change(''),
    next: () => onNext?.(),
  };
  useKeys(onNext ? SEARCH_PROMPT_KEYS : PROMPT_KEYS, actions, {
    layer: 'prompt',
    onOtherKey: (key) => [...key].length === 1 && insert(key),
    onPaste: insert,
  });
  return <Line spans={promptLine(prompt, width)} width={width} />;
}
