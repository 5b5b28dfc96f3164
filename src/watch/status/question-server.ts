// Answers questions on a Unix socket. Any user may connect, so nothing that one sends, or fails to, may cost much.
import { chmodSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { unlink } from 'node:fs/promises';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { join } from 'node:path';
import { errorCode, Failure, toFailure } from '../../errors.ts';
import { findTarget } from '../../proc/target.ts';
import { Folder, isTrustedOwner } from '../../store/folder.ts';
import { bindChecked } from '../../sys/libc.ts';
import { isOnlyOurs, type Place } from './places.ts';
import { RateLimit } from './rate-limit.ts';
import type { Answer, Question, WatcherReport } from './report.ts';
import { findSockets, socketName } from './sockets.ts';

const MAX_QUESTION_BYTES = 1024;
const DEADLINE_MS = 5000;
/** Descriptors are needed for waking jobs. */
const MAX_CONNECTIONS = { each: 4, all: 32 } as const;
/** For each other user. */
const RATE = { burst: 40, gapMs: 200 } as const;
const [SOL_SOCKET, SO_PEERCRED] = [1, 17];

const getsockopt = bindChecked('int getsockopt(int, int, int, void *, void *)');

function readPeerUid(socket: Socket): number {
  const credentials = Buffer.alloc(12);
  const { fd } = (socket as unknown as { _handle: { fd: number } })._handle;
  getsockopt(fd, SOL_SOCKET, SO_PEERCRED, credentials, Uint32Array.of(credentials.length));
  return credentials.readUInt32LE(4);
}

function parseQuestion(line: string): Question {
  try {
    const { ask, pid, forMs } = JSON.parse(line);
    const isPid = Number.isSafeInteger(pid) && pid > 0;
    if (ask === 'status' && (isPid || pid === undefined)) return { ask, pid };
    if (ask === 'keep-awake' && isPid && Number.isSafeInteger(forMs) && forMs >= 0) return { ask, pid, forMs };
  } catch {
    // It is refused like any other that makes no sense.
  }
  throw new Failure('usage', 'the watcher did not understand the question');
}

function openFolder({ path, isPublic }: Place): Folder {
  if (isPublic && mkdirSync(path, { recursive: true, mode: 0o755 })) chmodSync(path, 0o755);
  const folder = new Folder(path);
  if (!isPublic || isOnlyOurs(folder.stat())) return folder;
  folder[Symbol.dispose]();
  throw new Failure('permission', 'another user can change it');
}

/** A killed watcher leaves its socket, on which nobody listens. */
function removeDeadSockets(folder: Folder): void {
  for (const { name } of findSockets(readdirSync(folder.at(''))).filter(({ isOfThisHost }) => isOfThisHost)) {
    const path = folder.at(name);
    const probe = connect(path, () => probe.destroy()).unref();
    probe.on('error', (error) => {
      try {
        if (errorCode(error) === 'ECONNREFUSED') rmSync(path);
      } catch {
        // It is another user's, or another watcher was quicker.
      }
    });
  }
}

export class QuestionServer {
  private readonly name = socketName(findTarget(process.pid));
  private readonly folder: Folder;
  private readonly server: Server;
  private readonly open = new Map<Socket, number>();
  private readonly rate = new RateLimit(RATE.burst, RATE.gapMs);

  constructor(
    place: Place,
    private readonly answer: (question: Question, uid: number) => WatcherReport,
    onError: (error: unknown) => void,
  ) {
    this.folder = openFolder(place);
    removeDeadSockets(this.folder);
    this.server = createServer((socket) => this.accept(socket)).on('error', onError);
    const path = this.folder.at(this.name);
    this.server.listen({ path, readableAll: place.isPublic, writableAll: place.isPublic }).unref();
  }

  /** On a hung disk it never resolves. */
  async close(): Promise<void> {
    for (const socket of this.open.keys()) socket.destroy();
    // Node would remove the socket itself, and wait for the disk. Its path leads nowhere once the folder is closed.
    this.folder[Symbol.dispose]();
    this.server.close();
    await unlink(join(this.folder.path, this.name)).catch(() => {});
  }

  private accept(socket: Socket): void {
    socket.on('error', () => {}).unref();
    let uid: number;
    try {
      uid = readPeerUid(socket);
    } catch {
      return void socket.destroy();
    }
    if (!this.admits(uid)) return void socket.destroy();
    this.open.set(socket, uid);
    const timer = setTimeout(() => socket.destroy(), DEADLINE_MS).unref();
    socket.on('close', () => {
      clearTimeout(timer);
      this.open.delete(socket);
    });
    let text = '';
    socket.setEncoding('latin1').on('data', (chunk: string) => {
      text += chunk.slice(0, MAX_QUESTION_BYTES + 1);
      if (text.length <= MAX_QUESTION_BYTES && !text.includes('\n')) return;
      socket.pause().removeAllListeners('data');
      const line = text.length > MAX_QUESTION_BYTES ? '' : text;
      socket.end(JSON.stringify(this.reply(line, uid)), () => socket.destroy());
    });
  }

  private admits(uid: number): boolean {
    const uids = [...this.open.values()];
    // Other users can't crowd out the administrator.
    if (isTrustedOwner(uid)) return uids.filter(isTrustedOwner).length < MAX_CONNECTIONS.all;
    if (uids.length >= MAX_CONNECTIONS.all) return false;
    if (uids.filter((one) => one === uid).length >= MAX_CONNECTIONS.each) return false;
    return this.rate.take(uid);
  }

  private reply(line: string, uid: number): Answer {
    try {
      return { report: this.answer(parseQuestion(line), uid) };
    } catch (error) {
      const { kind, message, remedy } = toFailure(error);
      return { error: { kind, message, remedy } };
    }
  }
}
