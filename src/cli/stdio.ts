// Setting up Node's standard streams takes a tenth of a small dump, so it waits until one is used.
import { fstatSync, writeSync } from 'node:fs';
import { EXIT_CODES, errorCode } from '../errors.ts';
import { queueOutput } from '../sys/output-queue.ts';

export type StreamName = 'stdout' | 'stderr';

const FDS = { stdout: 1, stderr: 2 } as const;
const opened = new Set<StreamName>();
const failed = new Set<StreamName>();

/** `dumptop list | head` ends quietly, and a closed terminal doesn't end a dump halfway. */
export function onStreamError(error: unknown): void {
  if (errorCode(error) !== 'EPIPE' && errorCode(error) !== 'EIO') process.exitCode = EXIT_CODES.failed;
}

export function guardStandardStreams(): void {
  for (const name of ['stdout', 'stderr'] as const) {
    const open = Object.getOwnPropertyDescriptor(process, name)?.get as () => NodeJS.WriteStream;
    const get = (): NodeJS.WriteStream => {
      if (!opened.has(name))
        open
          .call(process)
          .on('error', onStreamError)
          .on('error', () => failed.add(name));
      opened.add(name);
      return open.call(process);
    };
    Object.defineProperty(process, name, { get });
  }
}

export function hasFailed(name: StreamName): boolean {
  return failed.has(name);
}

export function isTerminal(name: StreamName): boolean {
  return fstatSync(FDS[name]).isCharacterDevice() && process[name].isTTY;
}

export function writeTo(name: StreamName, text: string): void {
  if (!queueOutput(FDS[name], text)) process[name].write(text);
}

/** For a few lines. It uses the stream only if that is open already, or the descriptor takes no more for now. */
export function writeBriefly(name: StreamName, text: string): void {
  if (queueOutput(FDS[name], text)) return;
  let rest = Buffer.from(text);
  try {
    while (!opened.has(name) && rest.length > 0) rest = rest.subarray(writeSync(FDS[name], rest));
  } catch (error) {
    if (errorCode(error) !== 'EAGAIN') return void onStreamError(error);
  }
  if (rest.length > 0) process[name].write(rest);
}
