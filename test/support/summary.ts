import type { Reporter, TestModule } from 'vitest/node';

/** Ends a run of several files with the time of each, boots included. */
export class Summary implements Reporter {
  onTestRunEnd(files: readonly TestModule[]) {
    if (files.length < 2) return;
    const times = files.map((file) => ({ name: file.relativeModuleId, seconds: file.diagnostic().duration / 1000 }));
    const lines = times
      .sort((a, b) => b.seconds - a.seconds)
      .map(({ name, seconds }) => `${seconds.toFixed(1).padStart(7)} s  ${name}`);
    console.log(`\n${lines.join('\n')}`);
  }
}
