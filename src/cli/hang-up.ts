// As Node ends, it gives each standard stream that was a terminal its first settings back, and aborts if that fails,
// as it does once the terminal has been closed.
import { closeSync, existsSync, fstatSync, openSync } from 'node:fs';
import { isatty } from 'node:tty';

/** Of /dev/null and its like. */
const MEMORY_DEVICES_MAJOR = 1;

function mayBeTerminal(fd: number): boolean {
  try {
    const stats = fstatSync(fd);
    return stats.isCharacterDevice() && stats.rdev >> 8 !== MEMORY_DEVICES_MAJOR;
  } catch {
    return false;
  }
}

/** Node passes over a descriptor that is closed. A terminal that has hung up no longer answers as one. */
function closeHungUp(): void {
  for (const fd of [0, 1, 2]) if (mayBeTerminal(fd) && !isatty(fd)) closeSync(fd);
}

/** koffi syncs standard output as it unloads, and complains if that is closed. */
function fillClosed(): void {
  while (openSync('/dev/null', 'r+') < 2);
}

/** That sync waits for a file's disk, and never ends if it fails, as it may at a quota. */
function closeFiles(): void {
  for (const fd of [1, 2]) {
    try {
      if (!fstatSync(fd).isFile() || !existsSync('/dev/null')) continue;
      closeSync(fd);
    } catch {
      // A close that fails has closed it too.
    }
    fillClosed();
  }
}

/** Node prints an uncaught error after the exit event, so the files stay open for that. */
export function skipSyncAtExit(): void {
  process.on('exit', closeFiles).once('uncaughtExceptionMonitor', () => process.off('exit', closeFiles));
}

function closeTerminals(): void {
  for (const fd of [0, 1, 2].filter(isatty)) {
    closeSync(fd);
    fillClosed();
  }
}

/** For a command that may run for long. By its end the settings may be those of an editor that has the terminal by then. */
export function leaveTerminalSettings(): void {
  process.on('exit', closeTerminals).once('uncaughtExceptionMonitor', () => process.off('exit', closeTerminals));
}

export function surviveHangUp(): void {
  if (![0, 1, 2].some(mayBeTerminal)) return;
  process.on('exit', closeHungUp).on('exit', fillClosed);
  // Node's own handlers of these do the same, with no event before. The last listener to go leaves the default.
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, closeHungUp).off(signal, closeHungUp);
}
