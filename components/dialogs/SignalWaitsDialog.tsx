import type { ReactElement } from 'react';
import { describeWaiting } from '../../src/text/dumps.ts';
import { nameOf } from '../../src/text/names.ts';
import { SIGNAL_WAITS_KEYS } from '../../src/tui/keymap.ts';
import { nameAll } from '../../src/tui/look/names.ts';
import type { RestoreChoices } from '../../src/tui/state/state.ts';
import { useOperations } from '../hooks/use-screen.ts';
import { Question } from './Question.tsx';

const MOST_NAMED = 4;

/** Asks before a restore that a waiting signal would follow with the end of the process. */
export function SignalWaitsDialog({ choices }: { readonly choices: RestoreChoices }): ReactElement {
  const { restore } = useOperations();
  const { targets, request, signalled } = choices;
  const others = signalled.length - MOST_NAMED;
  return (
    <Question
      title={`Restore ${nameAll(targets)}? (y/n)`}
      sentences={[
        ...signalled.slice(0, MOST_NAMED).map((one) => `${nameOf(one)}: ${describeWaiting(one.signal)}.`),
        ...(others > 0 ? [`A signal waits for ${others} more.`] : []),
        "A signal can't be taken back. While the process stays dumped, its image keeps its memory.",
      ]}
      keys={SIGNAL_WAITS_KEYS}
      answers={{ confirm: () => restore(targets, request) }}
    />
  );
}
