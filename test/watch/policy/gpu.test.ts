// What the policy decides for GPU jobs, where RAM has a part in it.
import { expect, test } from 'vitest';
import { decide } from '../../../src/watch/policy/decide.ts';
import { Job } from '../../../src/watch/policy/job.ts';
import type { Rule } from '../../../src/watch/policy/rule.ts';
import type { Pool } from '../../../src/watch/policy/world.ts';

const GIB = 2 ** 30;
const NOW = 100_000;
const RULE: Rule = { title: 'a rule', takesGpu: true, stoppedForMs: 1000 };

function jobOf(pid: number, { gpuGib = 0, isStopped = false }): Job {
  const job = new Job({ pid, startTicks: 1, name: 'job', uid: 0 }, false, 0);
  job.see({ rssBytes: GIB, ownBytes: GIB, cpuMs: 0, isStopped, hasWorked: false }, 0);
  const gpu = gpuGib > 0 ? { bytes: gpuGib * GIB, device: 'GPU-0', isOnGpu: true, workedAt: 0 } : undefined;
  return Object.assign(job, { rule: RULE, pools: ['the machine'], gpu });
}

function decideFor(jobs: Job[], spareGib: number) {
  const pool: Pool = {
    ...{ name: 'the machine', kind: 'memory', sizeBytes: 64 * GIB, spareBytes: spareGib * GIB },
    ...{ reserveBytes: 6 * GIB, swapFreeBytes: 0, isEnforced: true, pressure: 0 },
  };
  const world = { now: NOW, jobs, pools: [pool], pace: { tickMs: 200, startMs: 100, writeBytesPerMs: 2 ** 20 } };
  const decisions = decide(world, { isNarrowed: true, minSizeBytes: 2 ** 20, turnMs: 600_000 });
  return decisions.map(({ action, pid }) => `${action} ${pid}`);
}

test('a shortage of RAM takes an ordinary job, and not even a stopped GPU job', () => {
  const jobs = [jobOf(1, { gpuGib: 8, isStopped: true }), jobOf(2, { gpuGib: 8 }), jobOf(3, {})];
  expect(decideFor(jobs, -0.5)).toEqual(['dump 3', 'warn 1']);
});

test('resting GPU jobs go one at a time, and only if RAM can spare the copy', () => {
  const jobs = [1, 2].map((pid) => jobOf(pid, { gpuGib: 8, isStopped: true }));
  expect(decideFor(jobs, 8)).toEqual(['warn 1', 'warn 2']);
  expect(decideFor(jobs, 40)).toEqual(['dump 1']);
});

test("a GPU job's copy is no growth, and no restore takes the RAM that it is about to fill", () => {
  const [leaving, called] = [jobOf(1, { gpuGib: 8, isStopped: true }), jobOf(2, {})];
  leaving.beginDump('stopped', 1);
  leaving.see({ rssBytes: 3 * GIB, ownBytes: 3 * GIB, cpuMs: 0, isStopped: true, hasWorked: false }, 1000);
  expect([leaving.growth, leaving.ownBytes]).toEqual([0, GIB]);
  called.adopt('idle', 4 * GIB, 0);
  called.wakeRequest = { cause: 'input', reason: 'input arrived' };
  expect(decideFor([leaving, called], 9)).toEqual([]);
  expect(decideFor([leaving, called], 11)).toEqual(['restore 2']);
});
