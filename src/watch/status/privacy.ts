// What a job's owner may read of an event, when the watcher is someone else's.
import type { WatchEvent } from '../../operations/watch-events.ts';

/** The job that needs the room may be another user's. A failure may name other processes, or quote a `--pipe` command. */
export function eventForOwner(event: WatchEvent): WatchEvent {
  const { pid, name, cause, error } = event;
  if (event.event === 'dump' && cause === 'turn') {
    const reason = 'another job needs the room';
    return { ...event, reason, message: `Dumping ${pid} (${name}): ${reason}` };
  }
  if (!error || error.kind === 'cancelled') return event;
  const hidden = { kind: error.kind, message: "the cause is in the administrator's log", remedy: '' };
  const message = `A dump or restore of ${pid} (${name}) failed (${error.kind}): ${hidden.message}`;
  return { ...event, error: hidden, message };
}
