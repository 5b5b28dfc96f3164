// `dump --on-cue`: how a watcher of version 0.1.0 hands over a job that it holds. One may still run after an upgrade.
import { once } from 'node:events';

/** Says that it has started up, and waits for the end of standard input, which comes too if the watcher dies. */
export async function awaitEndOfInput(): Promise<void> {
  process.stderr.write('{"event":"ready"}\n');
  await once(process.stdin.resume(), 'end');
}
