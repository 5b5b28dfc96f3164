// `dump --on-cue`. Node takes a while to start, and a job would grow all that while. So the watcher may hold the job,
// and lets go only when the dump says that it is ready to take over.
import { once } from 'node:events';

export const READY = '{"event":"ready"}';

/** The cue is the end of standard input, which comes too if the watcher dies. */
export async function awaitCue(): Promise<void> {
  process.stderr.write(`${READY}\n`);
  await once(process.stdin.resume(), 'end');
}
