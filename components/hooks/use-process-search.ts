import { useLayoutEffect, useRef } from 'react';
import { matcher } from '../../src/processes/filter.ts';
import { type ProcessRow, processesOf } from '../../src/processes/rows.ts';
import { rememberSearch } from '../../src/tui/state/processes.ts';
import { openPrompt } from '../../src/tui/state/prompt.ts';
import { findFrom } from '../../src/tui/state/selection.ts';
import { useScreen } from './use-screen.ts';
import type { SelectedRows } from './use-selection.ts';

export interface ProcessSearch {
  /** Opens the prompt, with this text typed already. */
  start(text: string): void;
  /** Selects the next match of the latest search, or starts one. */
  next(): void;
}

/** A PID typed in full wins over a command that happens to hold its digits. */
function findMatch({ rows, index }: SelectedRows<ProcessRow>, query: string, skip: 0 | 1): number {
  const matches = matcher(query);
  // The last, because an unfolded application comes before its process.
  const exact =
    skip === 0 ? rows.findLastIndex((row) => processesOf(row).some(({ pid }) => String(pid) === query)) : -1;
  const isMatch = (row: ProcessRow): boolean => processesOf(row).some((one) => matches(one, row.application?.name));
  return exact >= 0 ? exact : findFrom(rows, index + skip, isMatch);
}

export function useProcessSearch(selection: SelectedRows<ProcessRow>): ProcessSearch {
  const { store } = useScreen();
  // The prompt outlives this render, and must search the rows as they are by then.
  const latest = useRef(selection);
  useLayoutEffect(() => {
    latest.current = selection;
  });
  const seek = (skip: 0 | 1): boolean => {
    const index = findMatch(latest.current, store.state.processes.query, skip);
    if (index >= 0) latest.current.moveTo(index);
    return index >= 0;
  };
  const onChange = (text: string): string | undefined => {
    store.dispatch(rememberSearch, text);
    return seek(0) ? undefined : 'not found';
  };
  const start = (text: string): void => {
    const remark = text === '' ? undefined : onChange(text);
    store.dispatch(openPrompt, { label: 'Search', text, remark, onChange, onNext: () => seek(1) });
  };
  return { start, next: () => (store.state.processes.query ? seek(1) : start('')) };
}
