// The ranks of an MPI job tell each other where their shared memory is, and open it when they first need it: a segment
// by its id, even once it is removed, and a file through /proc/PID/fd. Until then nothing shows that they have a way to it.
import { listReadablePids, readLockedPieces, withLimitedWaits } from '../../proc/locked-files.ts';
import { isDenied, isGone, StuckProcess } from '../../proc/read.ts';
import { findLiveThread, readStat, type Stat } from '../../proc/stat.ts';
import { lazily } from '../../sys/libc.ts';

/** What launchers put in a rank's environment. One may run inside another, so the innermost come first. */
const JOB_VARIABLES = [
  ['PMIX_NAMESPACE'],
  ['OMPI_MCA_ess_base_jobid'],
  ['PMI_KVSNAME'],
  ['PMI_JOBID'],
  ['PALS_APID'],
  ['FLUX_JOB_ID'],
  ['SLURM_JOB_ID', 'SLURM_STEP_ID'],
] as const;
const RANK_VARIABLES = [
  'PMIX_RANK',
  'OMPI_COMM_WORLD_RANK',
  'PMI_RANK',
  'PMI_ID',
  'MV2_COMM_WORLD_RANK',
  'PALS_RANKID',
  'FLUX_TASK_RANK',
] as const;

interface Rank {
  readonly job: string;
  /** The same for a rank's wrapper and its children. */
  readonly name: string;
}

export interface OtherRank {
  readonly stat: Stat;
  /** If not, its variables or the holder's could not be read in time. */
  readonly isSure: boolean;
}

/** That of a stuck process, which may be in any. No variable can hold this. */
const UNKNOWN_JOB = '\0';

function readVariables(pid: number): string {
  try {
    return withLimitedWaits(() => [...readLockedPieces(findLiveThread(pid) ?? pid, 'environ')].join(''));
  } catch (error) {
    if (isGone(error) || isDenied(error)) return '';
    throw error;
  }
}

function readEnvironment(pid: number): (name: string) => string | undefined {
  const text = `\0${readVariables(pid)}\0`;
  return (name) => {
    const at = text.indexOf(`\0${name}=`) + 1;
    return at > 0 ? text.slice(at, text.indexOf('\0', at)) : undefined;
  };
}

/** MPICH's launcher gives a job no name, but starts all of its ranks on a machine from one process. */
function findLauncher(pid: number, variable: string): number {
  let launcher = pid;
  while (launcher > 1 && readEnvironment(launcher)(variable)) launcher = readStat(launcher)?.ppid ?? 0;
  return launcher;
}

function readRank(pid: number): Rank | undefined {
  const read = readEnvironment(pid);
  const variable = RANK_VARIABLES.find(read);
  const named = JOB_VARIABLES.find((names) => names.every(read))?.map(read);
  const job = named?.join(' ') ?? (variable && `launcher ${findLauncher(pid, variable)}`);
  return job === undefined ? undefined : { job, name: read(variable ?? 'SLURM_PROCID') ?? `pid ${pid}` };
}

/** It looks at other processes only once it is asked about a rank. */
export class Ranks {
  private readonly known = new Map<number, Rank | undefined>();
  private readonly listAll = lazily(() => listReadablePids().filter((pid) => pid !== process.pid && this.rankOf(pid)));

  /** For the processes of one dump: a rank outside it that is in the same job as one of `holders`. */
  searchOutside(members: readonly number[]): (holders: readonly number[]) => OtherRank | undefined {
    const labelOf = (pid: number): string => JSON.stringify(this.rankOf(pid) ?? '');
    const listOutside = lazily(() => {
      const inside = new Set(members.map(labelOf));
      return this.listAll().filter((pid) => !inside.has(labelOf(pid)));
    });
    return (holders) => {
      const jobs = new Set(holders.flatMap((pid) => this.rankOf(pid)?.job ?? []));
      for (const pid of jobs.size > 0 ? listOutside() : []) {
        const job = this.rankOf(pid)?.job ?? '';
        const isSure = job !== UNKNOWN_JOB && jobs.has(job);
        const stat = (isSure || job === UNKNOWN_JOB || jobs.has(UNKNOWN_JOB)) && readStat(pid);
        if (stat) return { stat, isSure };
      }
      return undefined;
    };
  }

  private rankOf(pid: number): Rank | undefined {
    try {
      if (!this.known.has(pid)) this.known.set(pid, readRank(pid));
    } catch (error) {
      if (!(error instanceof StuckProcess)) throw error;
      this.known.set(pid, { job: UNKNOWN_JOB, name: `pid ${pid}` });
    }
    return this.known.get(pid);
  }
}
