// Dumps and restores with the ptrace engine, as whole commands.
import { readStatus } from '../src/proc/status.ts';
import { dd, dumptop, floor, makeRandomFile, memcr } from './contenders.ts';
import { checkLimit, compare, interleave, isOnPath, RUNS, time } from './measure.ts';
import { jvm, program, python, redis, type Subject } from './subjects.ts';

export async function disk(folder: string): Promise<void> {
  await using subject = await program(folder, 'holder', 1024);
  await using tiny = await program(folder, 'holder', 10);
  const source = makeRandomFile(folder, 1024);
  const trials = [
    dd(folder, source),
    dumptop('1G', folder, subject.pid),
    floor(folder, source),
    dumptop('10M', folder, tiny.pid),
  ];
  const samples = await interleave(isOnPath('memcr') ? [...trials, memcr(folder, subject.pid)] : trials);
  compare(samples, { work: 'dump 1 GiB, against `dd`', ours: '1G dump', theirs: 'dd write', atMost: 1.2 });
  compare(samples, { work: 'restore it, against `dd`', ours: '1G restore', theirs: 'dd read', atMost: 1.5 });
  const starts = samples.get('10M restore') ?? [];
  samples.set('copying', samples.get('1G restore')?.map((ms, round) => ms - (starts[round] ?? Number.NaN)) ?? []);
  const work = 'restore it, less a restore of 10 MiB, against a bare C loop';
  compare(samples, { work, ours: 'copying', theirs: 'floor', atMost: 1.1 });
  compare(samples, { work: 'dump 1 GiB, against memcr', ours: '1G dump', theirs: 'memcr dump', atMost: 1 / 1.5 });
  compare(samples, { work: 'restore it, against memcr', ours: '1G restore', theirs: 'memcr restore', atMost: 1 / 5 });
}

export async function heaps(folder: string): Promise<void> {
  if (!isOnPath('memcr')) return;
  const subjects: Array<[string, string, () => Promise<Subject>]> = [
    ['Redis', 'redis-server', () => redis(folder)],
    ['a JVM', 'java', jvm],
    ['Python', 'python3', python],
  ];
  for (const [name, needs, start] of subjects) {
    if (!isOnPath(needs)) continue;
    await using subject = await start();
    const mib = Math.round((readStatus(subject.pid)?.rssBytes ?? 0) / 2 ** 20);
    const samples = await interleave([
      dumptop('zstd', folder, subject.pid, 'zstd'),
      memcr(folder, subject.pid, '--compress=zstd'),
    ]);
    const work = `${name} of ${mib} MiB with zstd, against memcr`;
    compare(samples, { work: `${work}: image`, ours: 'zstd image', theirs: 'memcr image', atMost: 1, unit: ' MiB' });
    compare(samples, { work: `${work}: dump`, ours: 'zstd dump', theirs: 'memcr dump', atMost: 0.5 });
  }
}

export async function small(folder: string): Promise<void> {
  await using subject = await program(folder, 'holder', 10);
  const node = async (): Promise<Record<string, number>> => ({ node: time(process.execPath, '-e', '0') });
  const samples = await interleave([node, dumptop('10M', folder, subject.pid, 'auto')], Math.max(20, RUNS));
  for (const step of ['dump', 'restore']) {
    compare(samples, { work: `${step} 10 MiB, against \`node -e 0\``, ours: `10M ${step}`, theirs: 'node', atMost: 3 });
  }
}

export async function large(folder: string): Promise<void> {
  await using one = await program(folder, 'holder', 1024);
  await using ten = await program(folder, 'holder', 10 * 1024);
  const samples = await interleave(
    [dumptop('1G', folder, one.pid), dumptop('10G', folder, ten.pid)],
    Math.min(RUNS, 3),
  );
  for (const step of ['dump', 'restore']) {
    compare(samples, { work: `${step} 10 GiB, against 1 GiB`, ours: `10G ${step}`, theirs: `1G ${step}`, atMost: 11 });
  }
  for (const size of ['1', '10']) {
    checkLimit(samples, {
      work: `dumptop's peak memory at ${size} GiB`,
      ours: `${size}G memory`,
      atMost: 120,
      unit: ' MiB',
    });
  }
}

export async function shapes(folder: string): Promise<void> {
  const cases = [
    ['60,000 areas', 'hard-memory', 'many-areas'],
    ['2,000 threads', 'hard-threads', 'many-threads'],
    ['a 16 TiB reservation', 'hard-memory', 'reservation'],
    ['every second page touched', 'hard-memory', 'alternate'],
  ] as const;
  for (const [about, name, argument] of cases) {
    await using hard = await program(folder, name, argument);
    await using plain = await program(folder, 'holder', Math.round((readStatus(hard.pid)?.anonBytes ?? 0) / 2 ** 20));
    const samples = await interleave([dumptop('hard', folder, hard.pid), dumptop('plain', folder, plain.pid)]);
    for (const step of ['dump', 'restore']) {
      compare(samples, {
        work: `${step} ${about}, against a plain process`,
        ours: `hard ${step}`,
        theirs: `plain ${step}`,
        atMost: 5,
      });
    }
  }
}
