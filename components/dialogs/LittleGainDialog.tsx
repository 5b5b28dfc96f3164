import type { ReactElement } from 'react';
import type { Gain } from '../../src/operations/reports/gain.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { wantedBytes } from '../../src/tui/amount.ts';
import { LITTLE_GAIN_KEYS } from '../../src/tui/keymap.ts';
import { nameAll } from '../../src/tui/look/names.ts';
import { openDialog } from '../../src/tui/state/dialog.ts';
import type { DumpChoices } from '../../src/tui/state/state.ts';
import { useDispatch, useOperations } from '../hooks/use-screen.ts';
import { Question } from './Question.tsx';

interface Props {
  readonly choices: DumpChoices;
  readonly gain: Gain;
}

/** Comes between `y` and a dump that would free a small part of what the processes hold. */
export function LittleGainDialog({ choices, gain }: Props): ReactElement {
  const dispatch = useDispatch();
  const { dump } = useOperations();
  return (
    <Question
      title={`Pause ${nameAll(choices.members)} for only ${formatBytes(wantedBytes(choices, gain.gainBytes))}? (y/n)`}
      sentences={gain.shortfalls.map(({ text }) => text)}
      keys={LITTLE_GAIN_KEYS}
      answers={{ confirm: () => dump(choices), back: () => dispatch(openDialog, { kind: 'dump', choices }) }}
    />
  );
}
