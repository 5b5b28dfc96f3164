import type { ReactElement } from 'react';
import { count, sum } from '../../src/text/figures.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { PRUNE_KEYS } from '../../src/tui/keymap.ts';
import { unneededOf } from '../../src/tui/tables/image-columns.ts';
import { useOperations, useSystem } from '../hooks/use-screen.ts';
import { Question } from './Question.tsx';

/** Asks about the whole store, for that is what the command prunes, whatever `-p` hides. */
export function PruneDialog(): ReactElement {
  const { prune } = useOperations();
  const unneeded = unneededOf(useSystem().recorded);
  const bytes = sum(unneeded, ({ place, imageBytes = 0 }) => (place === 'store' ? imageBytes : 0));
  return (
    <Question
      title={`Prune ${count(unneeded.length, 'image')}?`}
      sentences={[`No process needs them. It frees ${formatBytes(bytes)} in the store; files that you named are left.`]}
      keys={PRUNE_KEYS}
      answers={{ confirm: prune }}
    />
  );
}
