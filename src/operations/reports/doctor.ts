// Whether a dump can work here.

import { accessSync, constants, existsSync } from 'node:fs';
import { release } from 'node:os';
import { resolve } from 'node:path';
import { findCpuRefusal } from '../../arch/index.ts';
import { MOUNT_COMMAND, moduleState } from '../../engine/module/status.ts';
import { findBarrier, yamaScope } from '../../engine/rights.ts';
import { chooseEngine } from '../../engine/select.ts';
import { toFailure } from '../../errors.ts';
import { hasZstd } from '../../image/zstd.ts';
import { readMachineRoom } from '../../proc/memory.ts';
import { CAP_SYS_PTRACE, hasCapability } from '../../proc/status.ts';
import { readDiskRoom } from '../../store/room.ts';
import { Store, storePath } from '../../store/store.ts';
import { koffi } from '../../sys/libc.ts';
import { askService, hasService, PATIENCE_MS, servicePath } from '../../sys/service.ts';
import { formatBytes } from '../../text/sizes.ts';
import { checkGpu } from './doctor-gpu.ts';

interface Finding {
  /** `fail` means that no dump can work; `warn`, that some can't. */
  readonly status: 'ok' | 'warn' | 'fail';
  readonly detail: string;
  readonly remedy?: string;
}

/** A row of `doctor --json`. */
export interface CheckResult extends Omit<Finding, 'remedy'> {
  readonly check: 'engine' | 'module' | 'rights' | 'memory' | 'store' | 'zstd' | 'gpu';
  readonly remedy: string | null;
}

function checkEngine(): Finding {
  const refusal = findCpuRefusal();
  if (refusal) return { status: 'fail', detail: refusal.message };
  koffi();
  const engine = chooseEngine('auto');
  const [major = 0, minor = 0] = release().split('.').map(Number);
  if (engine === 'ptrace' && major * 100 + minor < 513) {
    return { status: 'fail', detail: `Linux ${release()} is too old`, remedy: 'Use Linux 5.13 or later.' };
  }
  return { status: 'ok', detail: `${engine}, on Linux ${release()}` };
}

function checkModule(): Finding {
  const state = moduleState();
  if (state === 'ready') return { status: 'ok', detail: 'loaded, and mounted on /proc/dump' };
  if (state === 'unmounted') return { status: 'warn', detail: '/proc/dump is not mounted', remedy: MOUNT_COMMAND };
  if (!existsSync('/proc/modules')) return { status: 'ok', detail: 'optional, and this kernel loads no modules' };
  // This code runs from dist/, which lies beside kmod/.
  const source = resolve(import.meta.dirname, '../kmod').replaceAll("'", "'\\''");
  const steps = [
    `sudo apt install dkms linux-headers-${release()}`,
    `sudo dkms install '${source}'`,
    'sudo modprobe dump',
  ];
  return { status: 'ok', detail: 'optional, and not loaded. On Linux 6.1 to 7.3:', remedy: steps.join('\n') };
}

async function checkService(): Promise<Finding> {
  try {
    await askService({ kind: 'dumps' }, { onMessage() {}, timeoutMs: PATIENCE_MS });
    return { status: 'ok', detail: `the service at ${servicePath()} dumps your own processes for you` };
  } catch (error) {
    const { message, remedy } = toFailure(error);
    return { status: 'warn', detail: message, remedy: remedy || 'Tell your administrator.' };
  }
}

function checkRights(): Finding | Promise<Finding> {
  const barrier = findBarrier();
  if (barrier && yamaScope() < 3 && hasService()) return checkService();
  if (barrier) return { status: 'warn', detail: barrier.message, remedy: barrier.remedy };
  return hasCapability(CAP_SYS_PTRACE)
    ? { status: 'ok', detail: "you can dump any user's processes" }
    : { status: 'ok', detail: 'you can dump your own processes' };
}

function checkMemory(): Finding {
  const { totalBytes, availableBytes, memoryDoubt, swapDoubt } = readMachineRoom();
  const remedy = 'Run dumptop where /proc is whole and true: without subset=pid or ProcSubset=, and outside LXCFS.';
  if (memoryDoubt) {
    const detail = `${memoryDoubt}, so \`watch\` can't keep the machine's memory available, and a restore may be refused`;
    return { status: 'warn', detail, remedy };
  }
  if (swapDoubt) return { status: 'warn', detail: `${swapDoubt}, so a restore counts on no swap`, remedy };
  return { status: 'ok', detail: `${formatBytes(availableBytes)} of ${formatBytes(totalBytes)} available` };
}

function checkStore(): Finding {
  const remedy = 'Set DUMPTOP_DIR to a folder on a disk with room.';
  using store = Store.create();
  const { path } = store.folder;
  accessSync(path, constants.W_OK);
  const { freeBytes, memoryKind } = readDiskRoom(path);
  if (memoryKind) return { status: 'fail', detail: `${path} is ${memoryKind}, where an image frees nothing`, remedy };
  const detail = `${path}, with ${formatBytes(freeBytes)} free`;
  return freeBytes < 2 ** 30 ? { status: 'warn', detail, remedy } : { status: 'ok', detail };
}

function checkZstd(): Finding {
  return hasZstd()
    ? { status: 'ok', detail: 'libzstd is installed' }
    : { status: 'warn', detail: "images can't be compressed", remedy: "Install your distribution's libzstd1." };
}

/** Each check, and the remedy for its throwing. */
const CHECKS: ReadonlyArray<readonly [CheckResult['check'], () => Finding | Promise<Finding>, string?]> = [
  ['engine', checkEngine, 'Install dumptop again, with its optional dependencies.'],
  ['module', checkModule],
  ['rights', checkRights],
  ['store', checkStore, 'Set DUMPTOP_DIR to a folder that you can write to.'],
  ['zstd', checkZstd],
  ['memory', checkMemory],
];

export async function checkSetup(): Promise<CheckResult[]> {
  const results = CHECKS.map(async ([check, run, fallback]): Promise<CheckResult> => {
    try {
      const { status, detail, remedy = null } = await run();
      return { check, status, detail, remedy };
    } catch (error) {
      const { message, remedy } = toFailure(error, check === 'store' ? storePath() : undefined);
      return { check, status: 'fail', detail: message, remedy: remedy || (fallback ?? null) };
    }
  });
  const [found, gpu] = await Promise.all([Promise.all(results), checkGpu()]);
  return gpu ? [...found, { check: 'gpu', ...gpu }] : found;
}
