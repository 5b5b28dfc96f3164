// The hidden command by which the watcher asks a kernel's Jupyter server: src/watch/jupyter/inquiry.ts starts it.
import { writeFileSync, writeSync } from 'node:fs';
import { limitAllWaits } from '../../proc/locked-files.ts';
import { bind } from '../../sys/libc.ts';
import { ANSWER_MS } from '../../watch/jupyter/answers.ts';
import { askServer } from '../../watch/jupyter/ask.ts';

const alarm = bind('unsigned int alarm(unsigned int)');

export async function runAskJupyter(pid: number): Promise<void> {
  limitAllWaits();
  // It must not keep the watcher's shelter from the OOM killer.
  writeFileSync('/proc/self/oom_score_adj', '1000');
  // It ends on time also if the watcher has gone, or may not signal it, and also in the middle of a call.
  alarm()(ANSWER_MS / 1000);
  writeSync(1, `${await askServer(pid)}\n`);
  process.exit();
}
