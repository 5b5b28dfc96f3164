// The child's end of the channel to a caller in src/client. While it is open, all that dumptop has to say goes there.
import { Socket } from 'node:net';
import { type Assignment, CHANNEL_VARIABLE, type Message, STOP_WITH_CALLER_VARIABLE } from '../client/messages.ts';
import { Failure } from '../errors.ts';

const APPROVAL_MS = 10_000;

export class Channel {
  private readonly socket: Socket;
  /** Resolves if the caller ends, and wanted the command to stop then. */
  readonly abandoned: Promise<void>;

  constructor(fd: number, stopsWithCaller: boolean) {
    // Its writes never block, so a caller that is stopped or busy can't keep a process held.
    this.socket = new Socket({ fd, readable: true, writable: true });
    this.socket.on('error', () => {}).unref();
    this.abandoned = new Promise((resolve) => stopsWithCaller && this.socket.resume().once('close', () => resolve()));
  }

  send(message: Message): void {
    if (this.socket.writable) this.socket.write(`${JSON.stringify(message)}\n`);
  }

  /** Undefined if the caller has ended without giving one. */
  async awaitAssignment(): Promise<Assignment | undefined> {
    this.send({ type: 'standing-by' });
    const line = await new Promise<string | undefined>((resolve) => {
      let text = '';
      const take = (piece: string): void => {
        text += piece;
        if (!text.endsWith('\n')) return;
        this.socket.off('data', take);
        resolve(text);
      };
      if (this.socket.destroyed) resolve(undefined);
      this.socket.ref().setEncoding('utf8').on('data', take);
      this.socket.once('close', () => resolve(undefined));
    });
    this.socket.unref();
    if (line === undefined) return undefined;
    this.send({ type: 'begun' });
    return JSON.parse(line);
  }

  /**
   * Node takes a while to start, and a job would grow all that while. So a watcher may hold the job, and lets go only
   * when the dump is ready to take over. The end of the caller lets go too.
   */
  async awaitHandover(): Promise<void> {
    await this.ask({ type: 'ready' });
  }

  /** Lets the caller judge the processes while they stand still. A caller that has ended or is stuck approves nothing. */
  async awaitApproval(signal: AbortSignal): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const givenUp = new Promise<boolean>((resolve) => {
      timer = setTimeout(resolve, APPROVAL_MS, false);
      signal.addEventListener('abort', () => resolve(false), { once: true });
    });
    const isApproved = !signal.aborted && (await this.ask({ type: 'held' }, givenUp));
    clearTimeout(timer);
    if (!isApproved) throw new Failure('cancelled', 'cancelled');
  }

  /** Whether the caller has answered. */
  private async ask(message: Message, givenUp?: Promise<boolean>): Promise<boolean> {
    if (this.socket.destroyed) return false;
    this.send(message);
    const isAnswered = await new Promise<boolean>((resolve) => {
      this.socket.ref().once('data', () => resolve(true));
      this.socket.once('close', () => resolve(false));
      givenUp?.then(resolve);
    });
    this.socket.unref();
    return isAnswered;
  }
}

function openChannel(): Channel | undefined {
  const { [CHANNEL_VARIABLE]: fd, [STOP_WITH_CALLER_VARIABLE]: stopsWithCaller } = process.env;
  delete process.env[CHANNEL_VARIABLE];
  delete process.env[STOP_WITH_CALLER_VARIABLE];
  return fd ? new Channel(Number(fd), Boolean(stopsWithCaller)) : undefined;
}

export const channel: Channel | undefined = openChannel();
