// The log that outlasts a watcher: a folder for each user, with the events that are theirs to read, one a line.
import { chmod, mkdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { toFailure } from '../../errors.ts';
import type { WatchEvent } from '../../operations/watch-events.ts';
import { ACL_ATTRIBUTE, aclLetting } from '../../sys/acl.ts';
import { bind, callAsync } from '../../sys/libc.ts';
import { count } from '../../text/figures.ts';
import { toJson } from '../../text/printable.ts';
import { LOG_FILES } from './log-reader.ts';
import { isOnlyOurs, type Place } from './places.ts';
import { eventForOwner } from './privacy.ts';
import { writeApart } from './write-apart.ts';

/** Of each of a folder's two files. */
const MAX_FILE_BYTES = { watcher: 4 * 2 ** 20, user: 256 * 2 ** 10 } as const;
const MAX_WAITING_BYTES = 2 ** 20;
/** Starting the writer takes some milliseconds, which a job that is being woken should not wait for. */
const GATHER_MS = 500;
const READ_AND_ENTER = 0o5;

/** The first line of its input is `UID:MAX_BYTES …`, and the others are `UID EVENT`. */
const APPEND = `
cd "$FOLDER" || exit
umask 022
read -r limits
for limit in $limits; do
  uid=\${limit%:*}
  if [ -f "$uid/$NEW" ] && [ $(($(wc -c < "$uid/$NEW"))) -ge "\${limit#*:}" ]; then mv -f "$uid/$NEW" "$uid/$OLD"; fi
done
status=0
while read -r uid event; do printf '%s\\n' "$event" >> "$uid/$NEW" || status=1; done
exit $status`;

const lsetxattr = bind('int lsetxattr(const char *, const char *, void *, size_t, int)');

async function makeOwnFolder(path: string, mode: number): Promise<void> {
  if (await mkdir(path, { recursive: true, mode })) await chmod(path, mode);
  if (!isOnlyOurs(await stat(path))) throw new Error(`another user can change ${path}`);
}

export class LogWriter {
  private readonly uid = process.geteuid?.() ?? 0;
  private readonly readyFolders = new Set<number>();
  private readonly hurry = new AbortController();
  private waiting: Array<{ uid: number; line: string }> = [];
  private waitingBytes = 0;
  private droppedEvents = 0;
  private writing?: Promise<void>;

  constructor(
    private readonly place: Place,
    private readonly warn: (reason: string) => void,
  ) {}

  add(event: WatchEvent): void {
    if (this.waitingBytes > MAX_WAITING_BYTES) this.droppedEvents++;
    else {
      this.queue(this.uid, event);
      const { uid = this.uid } = event;
      if (this.place.isPublic && uid !== this.uid) this.queue(uid, eventForOwner(event));
    }
    this.writing ??= this.writeAll();
  }

  /** Resolves when all is written, which on a hung disk is never. */
  async flush(): Promise<void> {
    this.hurry.abort();
    await this.writing;
  }

  private queue(uid: number, { time, ...rest }: WatchEvent): void {
    const line = `${uid} ${toJson({ time, ...rest, watcher: process.pid })}\n`;
    this.waiting.push({ uid, line });
    this.waitingBytes += line.length;
  }

  private async writeAll(): Promise<void> {
    while (this.waiting.length > 0) {
      await sleep(GATHER_MS, undefined, { ref: false, signal: this.hurry.signal }).catch(() => {});
      const [batch, dropped] = [this.waiting, this.droppedEvents];
      [this.waiting, this.waitingBytes, this.droppedEvents] = [[], 0, 0];
      if (dropped > 0)
        this.warn(`the disk of ${this.place.path} was slow, so the log lacks ${count(dropped, 'event')}`);
      try {
        await this.write(batch);
      } catch (error) {
        // Someone may have removed them.
        this.readyFolders.clear();
        this.warn(`cannot write the log in ${this.place.path}: ${toFailure(error).message}`);
      }
    }
    this.writing = undefined;
  }

  private async write(batch: ReadonlyArray<{ uid: number; line: string }>): Promise<void> {
    const uids = [...new Set(batch.map(({ uid }) => uid))];
    if (this.readyFolders.size === 0) await makeOwnFolder(this.place.path, this.place.isPublic ? 0o755 : 0o700);
    for (const uid of uids) if (!this.readyFolders.has(uid)) await this.prepare(uid);
    const limits = uids.map((uid) => `${uid}:${MAX_FILE_BYTES[uid === this.uid ? 'watcher' : 'user']}`);
    const input = `${limits.join(' ')}\n${batch.map(({ line }) => line).join('')}`;
    await writeApart(APPEND, { FOLDER: this.place.path, OLD: LOG_FILES[0], NEW: LOG_FILES[1] }, input);
  }

  /** The folder stays the watcher's, so that its reader can't put a link or a pipe in the watcher's way. */
  private async prepare(uid: number): Promise<void> {
    const path = join(this.place.path, String(uid));
    await makeOwnFolder(path, 0o700);
    this.readyFolders.add(uid);
    if (uid === this.uid) return;
    const acl = aclLetting(uid, READ_AND_ENTER);
    if ((await callAsync(lsetxattr(), path, ACL_ATTRIBUTE, acl, acl.length, 0)) === 0) return;
    this.warn(`users cannot read their logs, as the file system of ${this.place.path} takes no ACL`);
  }
}
