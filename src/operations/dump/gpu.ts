// The steps that a dump takes for a GPU job before it plans: afterwards the job's memory is all in RAM.
import type { Hold } from '../../engine/engine.ts';
import { gpuRefusal } from '../../engine/gpu/checks.ts';
import { hasContext, hasGpuDevice, listDriverThreads } from '../../engine/gpu/traces.ts';
import { liveThreadOf } from '../../engine/plan.ts';
import { GpuHold } from '../../engine/ptrace/gpu/hold.ts';
import { loadEngine } from '../../engine/select.ts';
import { Failure } from '../../errors.ts';
import { encodeEnd } from '../../image/end.ts';
import { findLiveThread, isInFamilyOf } from '../../proc/stat.ts';
import { residentBytes, type Target } from '../../proc/target.ts';
import { inheritedFd } from '../../store/inlet.ts';
import type { Cleanup } from '../../sys/cleanup.ts';
import { sum } from '../../text/figures.ts';
import { onBehalfOf } from '../failures.ts';
import type { OperationContext } from '../progress.ts';
import { Image } from './image.ts';
import { checkRoomAhead } from './image-room.ts';
import type { DumpOptions } from './options.ts';
import type { AllHeld, Held } from './plan.ts';

function usesGpu(pid: number): boolean {
  try {
    return hasGpuDevice(findLiveThread(pid) ?? pid);
  } catch {
    // A hold says better why it is out of reach.
    return false;
  }
}

export function isGpuJob(pid: number): boolean {
  return usesGpu(pid) && listDriverThreads(pid).length > 0;
}

/** For a process that the engines have refused. Throws that refusal again, unless the process has a GPU's devices. */
export async function holdDespiteGpu(target: Target, options: DumpOptions, refusal: unknown): Promise<Held> {
  if (!usesGpu(target.pid)) throw refusal;
  if (options.engine === 'module') throw new Failure('refused', 'it uses a GPU', 'Use the ptrace engine.');
  if (options.free !== undefined)
    throw new Failure('refused', "it uses a GPU, whose memory can't be taken in part", 'Leave out --free.');
  const hold: Hold = hasContext(target.pid, liveThreadOf(target))
    ? await GpuHold.take(target, options)
    : await (await loadEngine('ptrace')).hold(target, { ...options, ignoresGpu: true });
  return { target, engine: 'ptrace', hold, hasGpuDevices: true };
}

/** The one member with a context. The others that have the GPU's devices must have inherited them from it. */
async function findOwner(held: AllHeld, { signal }: OperationContext): Promise<Held & { hold: GpuHold }> {
  const [owner, second] = held.filter((one): one is Held & { hold: GpuHold } => one.hold instanceof GpuHold);
  for (const { target } of held.filter((one) => one.hasGpuDevices && one !== owner)) {
    await onBehalfOf(target, signal, () => {
      if (owner && target === second?.target)
        throw gpuRefusal(`it may share GPU memory with process ${owner.target.pid}, which uses a GPU too`);
      if (owner && isInFamilyOf(owner.target.pid, target.pid)) return;
      throw new Failure(
        'refused',
        "it has a GPU's devices open, and no CUDA context of its own",
        'If a GPU job has forked it, dump that job with --tree.',
      );
    });
  }
  if (!owner) throw new Error('expected a member with a context');
  return owner;
}

/** It has no memory to write. */
function openEmptyImage(owner: Held, options: DumpOptions, context: OperationContext): Promise<Image> {
  const amount = { freedBytes: 0, wantedBytes: 0, wantedOwnBytes: 0 };
  const plan = { ...owner, bytes: 0, amount, rssBeforeBytes: 0, index: 0 };
  return Image.open(plan, options, context);
}

/** Whatever the place of the job's image, this one goes to the store, from where a restore can always fetch it. */
function openThreadsImage(owner: Held, options: DumpOptions, context: OperationContext): Promise<Image> {
  return openEmptyImage(owner, { ...options, output: undefined, pipe: undefined }, context);
}

/** The way back from a Checkpoint takes as much RAM again, and another job may take the GPU's room meanwhile. */
async function checkPlace(owner: Held, bytes: number, options: DumpOptions, context: OperationContext): Promise<void> {
  // A descriptor can be opened only once.
  if (options.output !== undefined && inheritedFd(options.output, 1) !== undefined) return;
  await using trial = await openEmptyImage(owner, options, context);
  const { file } = trial.destination;
  if (file) await trial.step(() => checkRoomAhead(file, bytes, options));
}

/** A job whose GPU is locked. */
export interface LockedGpu {
  /** Moves the GPU's memory to RAM, and gives the members as they are to be planned. */
  empty(): Promise<AllHeld>;
}

/** The image of the job's threads goes to `opened`. From here on, a dump that fails must put the job back. */
export async function lockGpu(
  held: AllHeld,
  options: DumpOptions,
  context: OperationContext,
  opened: Cleanup<Image>,
): Promise<LockedGpu> {
  const owner = await findOwner(held, context);
  const { hold, target } = owner;
  const onGpu = (): Pick<Held, 'gpuBytes' | 'gpuDevice'> => ({ gpuBytes: hold.gpuBytes, gpuDevice: hold.gpuDevice });
  const members = held.map((one) => one.target.pid);
  await onBehalfOf(target, context.signal, () => hold.checkWithDriver(members));
  const ramBytes = sum(held, (one) => (one === owner ? residentBytes(target) : one.hold.memoryBytes));
  await checkPlace(owner, hold.gpuBytes + ramBytes, options, context);
  const image = opened.use(await openThreadsImage({ ...owner, ...onGpu() }, options, context));
  await image.step(async () => {
    context.signal.throwIfAborted();
    image.mayBeNeeded = true;
    await hold.lock(members);
  });
  const empty = async (): Promise<AllHeld> => {
    await using output = await image.openOutput();
    const { end } = await (await hold.saveThreads(output, image.meter))(0);
    if (end) await output.write(encodeEnd(hold.id, end));
    await output.finish();
    image.saveFigures();
    context.signal.throwIfAborted();
    await hold.park();
    const emptied = { ...owner, hold: await hold.checkpoint(), ...onGpu() };
    context.signal.throwIfAborted();
    const [leader = emptied, ...others] = held.map((one) => (one === owner ? emptied : one));
    return [leader, ...others];
  };
  return { empty: () => image.step(empty) };
}
