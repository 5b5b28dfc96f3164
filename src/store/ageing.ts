// systemd-tmpfiles removes old files from /tmp, /var/tmp and other folders, but none that has the sticky bit.
import { fchmodSync, fstatSync } from 'node:fs';

export const STICKY = 0o1000;

function changeMode(fd: number, change: (mode: number) => number): void {
  try {
    fchmodSync(fd, change(fstatSync(fd).mode & 0o7777));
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
