// One watcher among jobs that all have work to finish. The seed decides each request and when it is meant to arrive.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { looksParked } from '../../../src/engine/state.ts';
import { readStatus } from '../../../src/proc/status.ts';
import { SOAK } from '../../safety/bench.ts';
import { sandbox } from '../../support/dumptop.ts';
import { lacks } from '../../support/needs.ts';
import { isDumped, startWatcher, uniqueTag } from '../support.ts';
import { JOB, type Job, KINDS, nextTotal, startJob } from './jobs.ts';

const WAKES = Number(process.env.DUMPTOP_TEST_WAKES ?? (SOAK ? 10_000 : 100));
const SEED = Number(process.env.DUMPTOP_TEST_SEED ?? 19);
const COPIES = WAKES > 1000 ? 3 : 1;
const ANSWER_MS = 90_000;

/** Whole numbers under a limit. */
function randomFrom(seed: number) {
  let state = seed;
  return (limit: number) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
}

async function inTime<T>(work: Promise<T>, explain: () => string) {
  const timer = new AbortController();
  const late = sleep(ANSWER_MS, undefined, timer).then(() => Promise.reject(new Error(explain())));
  return Promise.race([work, late]).finally(() => timer.abort());
}

describe.skipIf(lacks("the watcher's soak", 'redis-server', 'python3-ipykernel', 'ptrace'))('a watcher', () => {
  test(`loses no request and no job in ${WAKES} wakes`, { timeout: 600_000 + 1000 * WAKES }, async () => {
    const [box, tag] = [sandbox(), uniqueTag()];
    const kinds = Object.keys(KINDS).flatMap((kind) => Array(kind === 'kernel' ? 1 : COPIES).fill(kind));
    const jobs = await Promise.all(kinds.map((kind, at) => startJob(kind, tag, join(box.folder, `${tag}-${at}`))));
    const watcher = await startWatcher(
      box,
      '--match',
      tag,
      ...'--idle-for 250ms --stopped-for 0 --min-size 1M'.split(' '),
    );
    const historyOf = (pid: number) => watcher.events.filter((event) => event.pid === pid || event.event === 'warning');
    const tell = (what: string, pid: number) =>
      `${what}:\n${historyOf(pid)
        .slice(-12)
        .map(({ time, message }) => `${time} ${message}`)
        .join('\n')}`;
    const wakes = Object.fromEntries(kinds.map((kind) => [kind, 0]));
    const counts = { requests: 0, sleepers: 0 };
    const isDone = () => watcher.all('restored').length >= WAKES && Object.values(wakes).every((count) => count > 1);

    /** A third of the requests are aimed at the start of a dump. The others find the job dumped. */
    async function awaitMoment(job: Job, kind: string, random: (limit: number) => number) {
      const [isEarly, since] = [random(3) === 0, watcher.events.length];
      const hasBegun = () => watcher.events.slice(since).some(({ event, pid }) => event === 'dump' && pid === job.pid);
      // The status is far cheaper to poll than the note.
      const isAway = () => looksParked(readStatus(job.pid)) && isDumped(job.pid);
      const reached = async () => {
        while (!(isEarly && hasBegun()) && !isAway()) await sleep(isEarly ? 10 : 50);
      };
      await inTime(reached(), () => tell(`the ${kind} ${job.pid} is never dumped`, job.pid));
      await sleep(random(200));
    }

    async function sendRequests(job: Job, at: number) {
      const [kind, random] = [kinds[at], randomFrom(SEED * 1000 + at)];
      let total = 0;
      const request = async () => {
        const number = random(1_000_000);
        total = nextTotal(total, number);
        const answer = await inTime(job.ask(number, random(40)), () =>
          tell(`the ${kind} ${job.pid} is silent`, job.pid),
        );
        expect(answer, `the answer of the ${kind} ${job.pid}`).toBe(String(total));
        counts.requests++;
      };
      while (!isDone()) {
        if (kind === 'stopped') process.kill(job.pid, 'SIGSTOP');
        await awaitMoment(job, kind, random);
        if (isDumped(job.pid)) wakes[kind]++;
        if (kind === 'stopped') process.kill(job.pid, 'SIGCONT');
        await request();
      }
      return request;
    }

    /** Each has an open pipe to read, and never reads it. */
    async function runSleepers(seed: number) {
      for (const random = randomFrom(seed); !isDone(); counts.sleepers++) {
        const steps = Array.from({ length: 2 + random(6) }, () => [random(1_000_000), 50 + random(2000)]);
        const sleeper = execa(JOB[0], [JOB[1], 'sleeper', tag, steps.map((step) => step.join(' ')).join()], {
          killSignal: 'SIGKILL',
          timeout: ANSWER_MS,
        });
        const { stdout } = await sleeper.catch(() => Promise.reject(new Error(tell('a sleeper is lost', sleeper.pid))));
        expect(stdout).toBe(String(steps.reduce((total, [number]) => nextTotal(total, number), 0)));
      }
    }

    const [lastRequests] = await Promise.all([
      Promise.all(jobs.map(sendRequests)),
      runSleepers(SEED),
      runSleepers(SEED + 1),
    ]);
    expect(await watcher.stop()).toBe(0);
    for (const request of lastRequests) await request();
    expect(await box.json('images')).not.toContainEqual(
      expect.objectContaining({ path: expect.stringContaining(box.store) }),
    );
    const calledOff = watcher.all('failed').length;
    console.log({ seed: SEED, restores: watcher.all('restored').length, calledOff, ...counts, wakes });
  });
});
