// A watcher's file through time: what it says at the start, and after each change that has been saved whole.
import { stat } from 'node:fs/promises';
import { setTimeout as delay } from 'node:timers/promises';
import type { Option } from 'commander';
import { errorCode, Failure, toFailure } from '../../errors.ts';
import type { Config } from '../watch-settings.ts';
import { parseConfig } from './config.ts';
import { checkNotCutShort, type Version } from './cut-short.ts';
import { LineFailure } from './line-failure.ts';
import { BeingWritten, readConfigFile, versionOf } from './read-file.ts';

/** A file is read once it has stayed the same from one look to the next. */
const LOOK_MS = 1000;
/** What refused it may lie outside it: a user whom LDAP did not know yet, or a folder that was not mounted. */
const RETRY_LOOKS = 10;

export interface Follower<T> {
  onChange(value: T): void;
  /** Once for each version of the file and cause. */
  onRefusal(failure: Failure): void;
}

/** `T` is what is made of the file. */
export class ConfigFile<T> {
  private inForce?: Version;
  /** The log then tells of the mended file, also if that is the one in force. */
  private wasRefused = false;
  private refusal?: string;

  constructor(
    readonly path: string,
    private readonly options: readonly Option[],
    private readonly interpret: (config: Config) => Promise<T>,
  ) {}

  /** Throws a Failure that names the file, and the line if one is at fault. */
  async load(): Promise<T> {
    try {
      return await this.take((await readConfigFile(this.path)).text);
    } catch (error) {
      const failure = this.describe(error);
      this.refusal = failure.message;
      throw failure;
    }
  }

  /** It keeps no process alive, and ends with `signal`. */
  async follow(follower: Follower<T>, signal: AbortSignal): Promise<void> {
    let seen = await this.readVersion();
    // The file may have changed since it was loaded.
    let looksLeft = 1;
    while (await delay(LOOK_MS, true, { ref: false, signal }).catch(() => false)) {
      const version = await this.readVersion();
      if (version !== seen) [seen, looksLeft, this.refusal] = [version, 1, undefined];
      else if (--looksLeft === 0) looksLeft = await this.reload(version, follower, signal);
    }
  }

  /** Returns after how many looks to try again. */
  private async reload(seen: string | undefined, follower: Follower<T>, signal: AbortSignal): Promise<number> {
    try {
      const { text, version } = await readConfigFile(this.path);
      if (version !== seen) return 1;
      const value = text === this.inForce?.text && !this.wasRefused ? undefined : await this.take(text);
      if (value !== undefined && !signal.aborted) follower.onChange(value);
      return Number.POSITIVE_INFINITY;
    } catch (error) {
      // A file that has never been there has been reported at the start, or need not be there.
      if (seen === undefined && !this.inForce) return Number.POSITIVE_INFINITY;
      const failure = this.describe(error);
      if (failure.message !== this.refusal && !signal.aborted) follower.onRefusal(failure);
      this.refusal = failure.message;
      this.wasRefused = true;
      return error instanceof BeingWritten ? 1 : RETRY_LOOKS;
    }
  }

  private async take(text: string): Promise<T> {
    const config = await parseConfig(this.path, text, this.options);
    if (this.inForce) checkNotCutShort({ text, config }, this.inForce);
    const value = await this.interpret(config);
    this.inForce = { text, config };
    this.wasRefused = false;
    return value;
  }

  private readVersion(): Promise<string | undefined> {
    return stat(this.path).then(versionOf, (error) => (errorCode(error) === 'ENOENT' ? undefined : 'unreadable'));
  }

  private describe(error: unknown): Failure {
    if (errorCode(error) === 'ENOENT') return new Failure('not-found', `${this.path}: there is no such file`);
    const { kind, message, remedy } = toFailure(error);
    return new Failure(
      kind,
      `${this.path}${error instanceof LineFailure ? `, line ${error.line}` : ''}: ${message}`,
      remedy,
    );
  }
}
