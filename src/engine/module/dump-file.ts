import { type FileHandle, open } from 'node:fs/promises';
import { errorCode, Failure } from '../../errors.ts';
import { isAlive, type Target } from '../../proc/target.ts';
import { explainError } from './failures.ts';
import { findHold, type HoldStatus, MOUNT_POINT } from './status.ts';

type Command = 'hold' | 'hold include-shared' | 'free' | 'resume' | 'end' | `${'next' | 'free'} ${number}`;

/** A process's file, open both ways: however it gets closed, the process then runs, unless its memory is gone. */
export class DumpFile implements AsyncDisposable {
  private constructor(
    private readonly target: Target,
    private readonly handle: FileHandle,
  ) {}

  /** Holds the process, and hands the file to `adopt`. It is closed if that throws. */
  static async hold<T>(target: Target, command: Command, adopt: (file: DumpFile) => T | Promise<T>): Promise<T> {
    const handle = await open(`${MOUNT_POINT}/${target.pid}`, 'r+').catch((error) => {
      throw explainError(error, target);
    });
    const file = new DumpFile(target, handle);
    try {
      // The file stays with the process that had the PID when it was opened.
      if (!isAlive(target)) throw new Failure('not-found', 'it has ended');
      await file.tell(command);
      return await adopt(file);
    } catch (error) {
      await file[Symbol.asyncDispose]();
      throw error;
    }
  }

  status(): HoldStatus {
    const hold = findHold(this.target.pid);
    if (!hold) throw new Failure('not-found', 'it has ended, or was resumed meanwhile');
    return hold;
  }

  tell(command: Command): Promise<void> {
    return this.write(Buffer.from(command));
  }

  /** Returns false for a module from before there were segments. */
  askForSegments(): Promise<boolean> {
    const asked = this.handle.write('segments').then(
      () => true,
      (error) => (errorCode(error) === 'EINVAL' ? false : Promise.reject(error)),
    );
    return this.explaining(asked);
  }

  /** Fills `into`, except at the end of the image or of a segment. */
  async read(into: Buffer): Promise<number> {
    return (await this.explaining(this.handle.read(into, 0, into.length, null))).bytesRead;
  }

  async write(bytes: Buffer): Promise<void> {
    await this.explaining(this.handle.write(bytes));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    // It fails only to tell of an unfinished image, which the caller knows of.
    await this.handle.close().catch(() => {});
  }

  private explaining<T>(call: Promise<T>): Promise<T> {
    return call.catch((error) => {
      throw explainError(error, this.target);
    });
  }
}
