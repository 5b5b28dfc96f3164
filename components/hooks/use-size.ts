import { useLayoutEffect } from 'react';
import { dialogRoom, viewSize } from '../../src/tui/layout.ts';
import { setDialogLines } from '../../src/tui/state/dialog.ts';
import type { Size } from '../../src/tui/terminal/terminal.ts';
import { useDispatch, useScreenFields, useScreenState } from './use-screen.ts';

export function useTerminalSize(): Size {
  return useScreenState(({ size }) => size);
}

export function useViewSize(): Size {
  return useScreenFields(viewSize);
}

/** For the lines under a dialog's title. */
export function useDialogRoom(): Size {
  return useScreenFields(dialogRoom);
}

/** Has the view make way for so many lines of a dialog, before the frame is drawn. */
export function useDialogLines(count: number): void {
  const dispatch = useDispatch();
  useLayoutEffect(() => dispatch(setDialogLines, count), [dispatch, count]);
}
