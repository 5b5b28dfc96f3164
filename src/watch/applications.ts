// The jobs of several processes, kept the same from one look to the next while their members come and go.
import { ApplicationJob } from './policy/application-job.ts';
import type { Job } from './policy/job.ts';

export class Applications {
  private readonly byMember = new Map<Job, ApplicationJob>();

  get all(): ApplicationJob[] {
    return [...new Set(this.byMember.values())];
  }

  /** The job that a process's own is part of, or else that itself. */
  jobOf(member: Job): Job {
    return this.byMember.get(member) ?? member;
  }

  /** Forms the running jobs anew. One that is away keeps its members until it is back. */
  regroup(groups: ReadonlyArray<readonly Job[]>, now: number): void {
    const before = new Map([...this.byMember].filter(([, { phase }]) => phase === 'running'));
    const unused = new Set(before.values());
    for (const member of before.keys()) this.byMember.delete(member);
    for (const [first, ...others] of groups) {
      if (!first || others.length === 0) continue;
      const members = [first, ...others] as const;
      const known = members.map((member) => before.get(member)).find((job) => job && unused.delete(job));
      this.enrol(known ?? new ApplicationJob(members, now), members);
    }
  }

  /** The job of just these, for a dump that another watcher made. */
  gather(members: readonly [Job, ...Job[]], now: number): Job {
    for (const member of members) this.remove(member);
    return members.length === 1 ? members[0] : this.enrol(new ApplicationJob(members, now), members);
  }

  /** Returns the job that is left with no process, if there is one. */
  remove(member: Job): Job | undefined {
    const job = this.byMember.get(member);
    if (!job) return member;
    this.byMember.delete(member);
    job.setMembers(job.members.filter((other) => other !== member));
    return job.members.length === 0 ? job : undefined;
  }

  private enrol(job: ApplicationJob, members: readonly Job[]): Job {
    job.setMembers(members);
    for (const member of members) this.byMember.set(member, job);
    return job;
  }
}
