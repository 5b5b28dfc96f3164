import type { ReactElement } from 'react';
import type { Process } from '../../src/processes/process.ts';
import { describeWaiting } from '../../src/text/dumps.ts';
import { SIGNAL_DUMPED_KEYS } from '../../src/tui/keymap.ts';
import { nameAll } from '../../src/tui/look/names.ts';
import { useOperations } from '../hooks/use-screen.ts';
import { Question } from './Question.tsx';

const MOST_NAMED = 4;

interface Props {
  readonly targets: readonly Process[];
  readonly signal: NodeJS.Signals;
}

function effectOn(dumped: readonly Process[], signal: NodeJS.Signals): string {
  if (signal === 'SIGKILL') return 'SIGKILL ends it at once, and its image is left as an orphan.';
  if (signal === 'SIGCONT') return 'SIGCONT does not wake it: only a restore does.';
  if (signal === 'SIGSTOP') return 'After SIGSTOP it stays stopped when it is restored.';
  const waits = `${signal} waits until it is restored`;
  return dumped.some(({ dump }) => dump?.engine === 'module')
    ? `${waits}, unless the signal is fatal to it: then it ends at once, and its image is left as an orphan.`
    : `${waits}: until then it can neither handle the signal nor end.`;
}

/** Says what a signal will do to a dumped process, and offers to restore it first. */
export function SignalDumpedDialog({ targets, signal }: Props): ReactElement {
  const { restoreThenSignal, sendSignal } = useOperations();
  const dumped = targets.filter(({ isDumped }) => isDumped);
  // The restore that this dialog offers asks nothing further.
  const warnings = dumped.flatMap((one) =>
    one.dump?.waitingSignal ? `${nameAll([one])}: ${describeWaiting(one.dump.waitingSignal)}.` : [],
  );
  return (
    <Question
      title={`${nameAll(dumped)}: dumped`}
      sentences={[effectOn(dumped, signal), ...warnings.slice(0, MOST_NAMED)]}
      keys={SIGNAL_DUMPED_KEYS}
      answers={{ restoreFirst: () => restoreThenSignal(targets, signal), sendNow: () => sendSignal(targets, signal) }}
    />
  );
}
