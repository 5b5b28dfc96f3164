// Reading what watchers have logged for this user.
import { closeSync, constants, fstatSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { errorCode, toFailure } from '../../errors.ts';
import type { WatchEvent } from '../../operations/watch-events.ts';
import { Folder, isTrustedOwner } from '../../store/folder.ts';
import { placesToRead } from './places.ts';

/** The older first. */
export const LOG_FILES = ['events.1.jsonl', 'events.jsonl'] as const;
/** More than a watcher lets a file grow to. */
const MAX_BYTES = 8 * 2 ** 20;

export interface LoggedEvent extends WatchEvent {
  /** Its PID. */
  readonly watcher: number;
}

/** A full disk may have cut a line short, and the next one then follows on it. */
function parseLine(line: string): LoggedEvent[] {
  try {
    const event = JSON.parse(line.slice(Math.max(0, line.lastIndexOf('{"time":'))));
    const isWhole = [event.time, event.event, event.message].every((value) => typeof value === 'string');
    return isWhole && Date.parse(event.time) > 0 && Array.isArray(event.pids ?? []) ? [event] : [];
  } catch {
    return [];
  }
}

function readEnd(path: string, name: string, bytes: number): string {
  let fd: number | undefined;
  try {
    using folder = new Folder(path);
    fd = folder.open(name, constants.O_RDONLY);
    const stats = fstatSync(fd);
    if (!stats.isFile() || !isTrustedOwner(stats.uid)) return '';
    const buffer = Buffer.alloc(Math.min(bytes, stats.size));
    return buffer.toString('utf8', 0, readSync(fd, buffer, 0, buffer.length, stats.size - buffer.length));
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return '';
    throw toFailure(error, path);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

export const isAbout = ({ pid, pids }: WatchEvent, one: number): boolean => pid === one || !!pids?.includes(one);

/** Oldest first, from the last `bytes` of each file. A folder that can't be read does not hide the other. */
export function readLog(onError: (error: unknown) => void, bytes = MAX_BYTES): LoggedEvent[] {
  const readPlace = (place: string): string[] => {
    try {
      return LOG_FILES.map((name) => readEnd(join(place, String(process.geteuid?.())), name, bytes));
    } catch (error) {
      onError(error);
      return [];
    }
  };
  return placesToRead('log')
    .flatMap(readPlace)
    .flatMap((text) => text.split('\n').filter(Boolean).flatMap(parseLine))
    .sort((a, b) => Number(a.time > b.time) - Number(a.time < b.time));
}
