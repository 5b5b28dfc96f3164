import { execFileSync, spawnSync } from 'node:child_process';
import { addRow, setRounds } from './table.ts';

/** One contender: each call makes one run, and returns its figures by name. */
export type Trial = () => Promise<Record<string, number>>;

export type Samples = Map<string, number[]>;

export const RUNS = Number(process.env.DUMPTOP_BENCH_RUNS ?? 5);

/** Takes turns, so that a change in the machine's mood falls on all alike. The first round only warms up. */
export async function interleave(trials: readonly Trial[], runs = RUNS): Promise<Samples> {
  const samples: Samples = new Map();
  setRounds(runs);
  for (let round = 0; round <= runs; round++) {
    for (const trial of trials) {
      // Nobody pays for the journal and the discards of the run before.
      execFileSync('sync');
      const figures = Object.entries(await trial());
      for (const [name, value] of round > 0 ? figures : []) samples.set(name, [...(samples.get(name) ?? []), value]);
    }
  }
  return samples;
}

/** The milliseconds that a whole command takes. */
export function time(file: string, ...args: Array<string | number>): number {
  const started = performance.now();
  const { status, stderr } = spawnSync(file, args.map(String), {
    encoding: 'utf8',
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  if (status !== 0) throw new Error(`${file} ${args.join(' ')} failed: ${stderr}`);
  return performance.now() - started;
}

export function isOnPath(program: string): boolean {
  const found = spawnSync('sh', ['-c', 'command -v "$0"', program]).status === 0;
  if (!found) console.error(`${program} is not on PATH, so its rows are left out`);
  return found;
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] ?? 0) + (sorted[sorted.length >> 1] ?? 0)) / 2;
}

export function spread(values: readonly number[], unit: string): string {
  const digits = unit === 'x' ? 2 : 0;
  const [middle, low, high] = [median(values), Math.min(...values), Math.max(...values)].map((value) =>
    value.toFixed(digits),
  );
  return values.length > 1 ? `${middle}${unit} (${low}–${high})` : `${middle}${unit}`;
}

const verdict = (values: readonly number[], atMost: number): string => (median(values) <= atMost ? 'met' : 'missed');

export interface Comparison {
  readonly work: string;
  readonly ours: string;
  readonly theirs: string;
  readonly atMost?: number;
  readonly unit?: string;
}

/** Adds one row. Each ratio is between two runs of the same round. */
export function compare(samples: Samples, { work, ours, theirs, atMost, unit = ' ms' }: Comparison): void {
  const [mine = [], others = []] = [samples.get(ours), samples.get(theirs)];
  if (mine.length === 0 || others.length === 0) return;
  const ratios = mine.map((value, round) => value / (others[round] ?? Number.NaN));
  const target = atMost === undefined ? '' : `${Number(atMost.toFixed(2))}x: ${verdict(ratios, atMost)}`;
  addRow(work, spread(mine, unit), spread(others, unit), spread(ratios, 'x'), target);
}

export interface Limit {
  readonly work: string;
  readonly ours: string;
  readonly atMost: number;
  readonly unit: string;
}

/** Adds one row, for a target that is a fixed amount and so has nothing to be measured against. */
export function checkLimit(samples: Samples, { work, ours, atMost, unit }: Limit): void {
  const mine = samples.get(ours) ?? [];
  if (mine.length === 0) return;
  addRow(work, spread(mine, unit), '', '', `${atMost}${unit}: ${verdict(mine, atMost)}`);
}
