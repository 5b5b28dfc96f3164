import * as client from '../../client/commands.ts';
import type { RestoreRequest } from '../../client/options.ts';
import type { RestoreReport } from '../../operations/restore/restore.ts';
import { isAlive, type Target } from '../../proc/target.ts';
import { readWaitingSignal } from '../../proc/waiting-signal.ts';
import type { Dump } from '../../processes/dumps.ts';
import type { Process } from '../../processes/process.ts';
import { titleOf } from '../../processes/titles.ts';
import { describeWaited } from '../../text/dumps.ts';
import { sum } from '../../text/figures.ts';
import { formatBytes } from '../../text/sizes.ts';
import { nameAll } from '../look/names.ts';
import { openDialog } from '../state/dialog.ts';
import { openPrompt } from '../state/prompt.ts';
import { say } from '../state/screen.ts';
import type { Services } from './services.ts';
import { runOnTargets } from './targets.ts';
import { typedPath } from './typed-path.ts';

function describe(reports: readonly RestoreReport[]): string {
  const restored = formatBytes(sum(reports, ({ restoredBytes }) => restoredBytes));
  const notes = reports.flatMap((report) => report.notes);
  const signals = reports.flatMap((one) =>
    one.waitingSignal ? `${nameAll([one])}: ${describeWaited(one.waitingSignal)}.` : [],
  );
  return [`Restored ${nameAll(reports)}: ${restored} back in memory.`, ...signals, ...notes].join(' ');
}

/** Resolves to whether all came back. */
export async function restore(
  services: Services,
  targets: readonly Target[],
  request: RestoreRequest = { together: true },
): Promise<boolean> {
  const outcome = await runOnTargets(services, targets, {
    verb: 'Restoring',
    describeUnchanged: () => 'still dumped',
    run: (pids, listeners) => client.restore(pids, request, listeners),
    describe,
  });
  const [only] = targets.length === 1 && !request.input && !request.pipe ? targets : [];
  const isUnrecorded = only && services.store.state.system.find(only.pid)?.dump?.place === 'unknown';
  if (isUnrecorded && outcome?.failure?.kind === 'not-found') askForImage(services, only);
  return outcome !== undefined && !outcome.failure;
}

/** At once, unless a signal waits that will or may end one of them. */
export function confirmRestore(services: Services, targets: readonly Target[], request?: RestoreRequest): void {
  const signalled = targets.flatMap(({ pid, name }) => {
    const signal = readWaitingSignal(pid);
    const process = services.store.state.system.find(pid);
    return signal ? { pid, name: process ? titleOf(process) : name, signal } : [];
  });
  if (signalled.length === 0) void restore(services, targets, request);
  else services.store.dispatch(openDialog, { kind: 'signal-waits', choices: { targets, request, signalled } });
}

/** These, and the processes that were dumped as one with any of them, as far as `canFetch` their images. */
function withTheirGroups(
  { store }: Services,
  targets: readonly Target[],
  canFetch = (dump: Dump): boolean => dump.path !== undefined && !dump.isMissing && !dump.isUnreachable,
): Target[] {
  const chosen = new Set(targets.map(({ pid }) => pid));
  const waiting = store.state.system.recorded.filter(({ state }) => state === 'dumped');
  const groups = new Set(waiting.flatMap(({ pid, group }) => (chosen.has(pid) && group) || []));
  const others = waiting.filter((dump) => dump.group && groups.has(dump.group) && !chosen.has(dump.pid));
  return [...targets, ...others.filter((dump) => canFetch(dump) && isAlive(dump))];
}

export function askForImage(services: Services, target: Target): void {
  services.store.dispatch(openPrompt, {
    label: `Image of ${target.pid} (a file, or | and a command)`,
    text: '',
    onAccept(text) {
      const source = text.startsWith('|') ? { pipe: text.slice(1) } : { input: typedPath(text) };
      const isForAny = source.pipe?.includes('DUMPTOP_PID');
      const targets = isForAny ? withTheirGroups(services, [target], ({ place }) => place === 'pipe') : [target];
      if (text !== '') confirmRestore(services, targets, { ...source, together: true });
    },
  });
}

/** A restore looks in the user's own store, for root, or explains to a user that root has the image. */
function mayBeInOtherStore({ uid }: Target, dump: Dump | undefined): boolean {
  return dump?.notice !== undefined || (dump?.place === 'unknown' && uid !== 0 && process.geteuid?.() === 0);
}

/** At once, unless nothing says where the image is, as after `cat /proc/dump/PID > FILE`. */
export function restoreOne(services: Services, target: Target, dump: Dump | undefined): void {
  if ((dump?.path && !dump.isMissing) || mayBeInOtherStore(target, dump))
    confirmRestore(services, withTheirGroups(services, [target]));
  else askForImage(services, target);
}

/** Those of them that are dumped. */
export function restoreChosen(services: Services, chosen: readonly Process[]): void {
  const dumped = chosen.filter(({ isDumped }) => isDumped);
  const [first] = dumped;
  if (!first) services.store.dispatch(say, `${nameAll(chosen)}: not dumped, so there is nothing to restore.`);
  else if (dumped.length === 1) restoreOne(services, first, first.dump);
  else confirmRestore(services, withTheirGroups(services, dumped));
}
