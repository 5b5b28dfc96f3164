import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readStat } from '../../src/proc/stat.ts';
import { openShell } from '../docs/replay.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, rss } from '../support/programs.ts';
import { startCluster } from './cluster.ts';
import { PATIENCE, startWatcher, uniqueTag } from './support.ts';

const NEEDS = ['root', 'gcc', 'iproute2', 'munge', 'python3', 'slurm-client', 'slurmctld', 'slurmd'];

describe.skipIf(lacks('Slurm', ...NEEDS))('under Slurm', () => {
  test('a preempted or suspended job gives its memory back, and goes on whole', { timeout: 300_000 }, async () => {
    const [box, tag] = [sandbox(), uniqueTag()];
    const slurm = await startCluster(box.folder);
    const watcher = await startWatcher(box, '--match', tag, '--stopped-for', '1s');
    const questions = join(box.folder, 'questions');
    writeFileSync(questions, '');
    const low = await slurm.submit(`tail -f questions | srun -u ${compile('holder')} ${tag} 96`, '--mem=800');
    const answers = (text: string) => expect.poll(() => slurm.output(low), PATIENCE).toBe(text);
    await answers('ready\n');

    const high = await slurm.submit('until [ -e done ]; do sleep 0.1; done', '-p', 'high', '--mem=800');
    await slurm.reaches(high, 'RUNNING');
    await slurm.reaches(low, 'SUSPENDED');
    // The tag chooses srun too, and all that it chooses of one Slurm job goes together.
    const { pid, pids = [] } = await watcher.until('dumped');
    const names = pids.map((member) => readStat(member)?.name);
    expect(names.toSorted()).toEqual(['holder', 'srun', 'srun']);
    const holder = pids[names.indexOf('holder')];
    expect(rss(holder)).toBeLessThan(MIB);
    appendFileSync(questions, '\n');
    writeFileSync(join(box.folder, 'done'), '');
    await answers('ready\nwhole\n');

    await slurm.run('scontrol', 'suspend', low);
    await watcher.until('dumped', pid, 2);
    expect(rss(holder)).toBeLessThan(MIB);
    await slurm.run('scontrol', 'resume', low);
    appendFileSync(questions, '\n');
    await answers('ready\nwhole\nwhole\n');

    await slurm.run('scontrol', 'suspend', low);
    await watcher.until('dumped', pid, 3);
    await slurm.run('scancel', low);
    await slurm.reaches(low, 'CANCELLED');
    await expect.poll(() => rss(holder), PATIENCE).toBeNaN();
  });

  test('the guide goes as shown', { timeout: 300_000 }, async () => {
    const box = sandbox();
    const slurm = await startCluster(box.folder);
    // It stands for the unit. The guide's job has this folder in its command line.
    const watcher = await startWatcher(box, '--match', `${box.folder}/job.py`, '--stopped-for', '1s');
    const programs = Object.fromEntries(['sbatch', 'squeue', 'scancel'].map((name) => [name, slurm.wordsFor(name)]));
    await openShell(box, programs).replay('slurm');
    expect(await watcher.until('restored')).toMatchObject({ name: 'python3' });
  });

  test('with memory in its count, Slurm would not start the urgent job', async () => {
    const slurm = await startCluster(sandbox().folder, (text) => text.replace('=CR_Core', '=CR_Core_Memory'));
    const low = await slurm.submit('sleep 600', '--mem=800');
    await slurm.reaches(low, 'RUNNING');
    const high = await slurm.submit('true', '-p', 'high', '--mem=800');
    await expect.poll(() => slurm.run('squeue', '-h', '-j', high, '-o', '%T %r'), PATIENCE).toBe('PENDING Resources');
    await slurm.run('scontrol', 'update', `JobId=${high}`, 'MinMemoryNode=100');
    await slurm.reaches(high, 'COMPLETED');
  });
});
