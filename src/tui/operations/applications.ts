// The view by application: switching to it, and dumping one of its rows.

import { findLiveThread } from '../../proc/stat.ts';
import { findApplication } from '../../processes/application.ts';
import { Families, listDescendants } from '../../processes/family.ts';
import type { Application } from '../../processes/grouping.ts';
import { hasMoreToGive, type Process } from '../../processes/process.ts';
import { titleOfApplication } from '../../processes/titles.ts';
import { groupProcesses } from '../state/processes.ts';
import { confirmDump, type DumpScope, openDumpDialog } from './dump.ts';
import type { Services } from './services.ts';

export function showApplications({ system, store }: Services, isOn: boolean): void {
  system.groupsApplications = isOn;
  store.dispatch(groupProcesses, isOn, system.snapshot());
}

function listCgroup(cgroup: string): number[] | undefined {
  try {
    return findApplication({ cgroup })();
  } catch {
    // It has ended, which the check of the targets will say.
    return undefined;
  }
}

/**
 * A cgroup or a tree also takes in the members that start before the hold, but it must not reach a process that has
 * another row, or that `-p` hides. Otherwise the dump is of just the members that are known.
 */
function chooseScope({ store, options }: Services, application: Application<Process>): DumpScope {
  const { cgroup } = application;
  const name = titleOfApplication(application);
  const members = application.members.filter((one) => hasMoreToGive(one) && findLiveThread(one.pid) !== undefined);
  const own = new Set(application.members.map(({ pid }) => pid));
  const isNew = (pid: number): boolean => !options.pid && !store.state.system.find(pid);
  const isOwn = (pid: number): boolean => own.has(pid) || isNew(pid) || findLiveThread(pid) === undefined;
  const { roots } = new Families(members);
  if (cgroup && listCgroup(cgroup)?.every(isOwn)) return { name, cgroup, members, targets: roots, isTree: false };
  const isTree = listDescendants(roots.map(({ pid }) => pid)).every(isOwn);
  return { name, members, targets: isTree ? roots : members, isTree };
}

export function confirmApplicationDump(services: Services, application: Application<Process>): void {
  const scope = application.members.length > 1 ? chooseScope(services, application) : undefined;
  if (scope && scope.targets.length > 0) openDumpDialog(services, scope);
  else confirmDump(services, application.members);
}
