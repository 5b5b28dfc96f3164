// systemd-tmpfiles removes old files from /tmp, /var/tmp and other folders, but none that has the sticky bit.
import { fchmodSync, fstatSync } from 'node:fs';

export const STICKY = 0o1000;

function changeMode(fd: number, change: (mode: number) => number): void {
  try {
    const mode = fstatSync(fd).mode & 0o7777;
    // Even the same mode would move its ctime, by which a further dump knows that nothing has touched it.
    if (change(mode) !== mode) fchmodSync(fd, change(mode));
  } catch {
    // Some file systems have no such bit.
  }
}

export function keepFromAgeing(fd: number): void {
  changeMode(fd, (mode) => mode | STICKY);
}

export function allowAgeing(fd: number): void {
  changeMode(fd, (mode) => mode & ~STICKY);
}
