// What each chosen job could give, and whether it is stopped, idle or working, on the watcher's evidence.
import { Demand } from '../../engine/fit.ts';
import { findRefusal } from '../../engine/refusals.ts';
import { isDumped } from '../../engine/state.ts';
import { toFailure } from '../../errors.ts';
import type { Candidate, Spared } from '../../operations/room.ts';
import { WakeGroup } from '../../operations/wake/wake-group.ts';
import { readArguments } from '../../proc/cmdline.ts';
import { checkLock } from '../../proc/locked-files.ts';
import { listThreads, readText } from '../../proc/read.ts';
import { inOrder } from '../../processes/proposal.ts';
import { readScript } from '../../processes/scripts.ts';
import type { IdleChecks } from '../idle/idle-checks.ts';
import { LazyFreeCounts } from '../lazy-free.ts';
import type { Pacer } from '../pacer.ts';
import { isDueAsIdle } from '../policy/idle.ts';
import type { Job } from '../policy/job.ts';
import { gainOf, mustGoWhole } from '../policy/projection.ts';
import type { Policy } from '../policy/world.ts';
import type { Tracker } from '../tracker.ts';
import { Watchdogs } from '../watchdogs.ts';
import { Pipeline } from './pipeline.ts';
import { listOwnTerminals, listShownTerminals } from './terminals.ts';

/** On the scheduler's clock, which differs a little between CPUs. It is 0 where the kernel doesn't say. */
function readLastRun({ members }: Job): number {
  const texts = members.flatMap(({ target: { pid } }) =>
    listThreads(pid).map((tid) => readText(`/proc/${pid}/task/${tid}/sched`) ?? ''),
  );
  return texts.reduce((last, text) => Math.max(last, Number(/^se\.exec_start +: +(\d+)/m.exec(text)?.[1] ?? 0)), 0);
}

function isDeaf({ members }: Job): boolean {
  using group = new WakeGroup(
    'everything',
    members.map(({ target }) => target),
  );
  group.ignoreUnread();
  return group.isDeaf;
}

export class Survey {
  private readonly lazyFree = new LazyFreeCounts();
  private readonly watchdogs = new Watchdogs();
  private readonly ownTerminals = listOwnTerminals();
  private readonly pipeline = new Pipeline(process.ppid);

  constructor(
    private readonly policy: Policy,
    private readonly tracker: Tracker,
    private readonly idleChecks: IdleChecks,
    private readonly pacer: Pacer,
  ) {}

  /** Of the jobs that `isOpen` lets through, in the order in which they would be taken. */
  async read(isOpen: (job: Job) => boolean): Promise<{ candidates: Candidate[]; spared: Spared[] }> {
    await this.correctSizes();
    const candidates: Candidate[] = [];
    const spared: Spared[] = [];
    for (const job of this.listGivers().filter(isOpen)) {
      const spare = (reason: string): void => void spared.push({ pid: job.target.pid, name: job.target.name, reason });
      try {
        const reason = job.phase === 'running' ? await this.findReprieve(job) : undefined;
        if (reason) spare(reason);
        else candidates.push(this.describe(job));
      } catch (error) {
        spare(toFailure(error).message);
      }
    }
    return { candidates: inOrder(candidates), spared };
  }

  /** Those that are worth a dump, and those that are partly dumped and have not been called for. */
  private listGivers(): Job[] {
    const now = performance.now();
    // A keeper that takes GPU jobs makes room on a GPU alone.
    return this.tracker.jobs
      .filter(({ rule, gpu }) => !rule?.takesGpu || gpu?.isOnGpu)
      .filter((job) =>
        job.phase === 'running'
          ? job.ownBytes >= this.policy.minSizeBytes && job.retryAt <= now
          : job.phase === 'dumped' && job.remainingBytes > 0 && job.takeMoreAt <= now && !job.wakeRequest,
      );
  }

  /** A job's first figure counts pages that a relative or another program would keep in memory. */
  private async correctSizes(): Promise<void> {
    const { tracker } = this;
    const running = (): Job[] => this.listGivers().filter(({ phase }) => phase === 'running');
    await this.lazyFree.correct(
      running().flatMap((job) => tracker.processesOf(job)),
      [],
    );
    // The first answer may be only that the jobs must be formed anew.
    for (let round = 0; round < 2; round++) {
      tracker.correct(running(), performance.now());
      tracker.update(performance.now());
    }
  }

  private async findReprieve(job: Job): Promise<string | undefined> {
    const processes = this.tracker.processesOf(job);
    for (const process of processes) {
      checkLock(process.tid);
      if (isDumped(process)) return 'it is dumped already';
      const refusal = findRefusal(process, { force: false });
      if (refusal) return refusal.message;
      if (this.pipeline.isFedBy(process)) return "it writes to the command's input";
      const shown = listShownTerminals(process);
      if (shown.some((number) => this.ownTerminals.includes(number)))
        return 'it shows the terminal that dumptop runs in';
      // Through tmux or ssh, any terminal may be the one that the user sits at.
      if (shown.length > 0 && !this.policy.isNarrowed) return 'it shows a terminal';
    }
    return (await this.watchdogs.check(processes.map(({ tid }) => tid)))?.reason;
  }

  private describe(job: Job): Candidate {
    const tid = this.tracker.processesOf(job)[0]?.tid ?? job.target.pid;
    const standing = this.judge(job);
    return {
      ...job.target,
      ...standing,
      title: readScript(tid, readArguments(tid))?.name ?? job.target.name,
      pids: job.members.map(({ target }) => target.pid),
      bytes: job.gpu?.bytes ?? gainOf(job),
      pools: (job.gpu?.room ? [job.gpu.room] : new Demand(job.target).readPools()).map(({ name }) => name),
      isWholeOnly: mustGoWhole(job, this.policy),
      isAllowed: standing.kind !== 'working' || this.policy.isNarrowed,
    };
  }

  private judge(job: Job): Pick<Candidate, 'kind' | 'ranAt' | 'obstacle'> {
    if (job.phase === 'dumped') return { kind: 'paused' };
    if (job.isStopped) return { kind: 'stopped' };
    if (!isDueAsIdle(job, this.pacer.pace, performance.now()))
      return { kind: 'working', obstacle: job.isBusy(performance.now()) ? undefined : this.idleChecks.obstacleOf(job) };
    if (isDeaf(job)) return { kind: 'working', obstacle: 'it has no socket, pipe or terminal to wake it' };
    return { kind: 'idle', ranAt: readLastRun(job) };
  }
}
