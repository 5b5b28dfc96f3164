// What `doctor` says of the GPUs.
import { FIRST_DRIVER } from '../../engine/gpu/checks.ts';
import { hasNvidiaDevice, listCards } from '../../gpu/cards.ts';
import { readGpusOnce } from '../../gpu/reader.ts';
import type { Gpu, GpuReading } from '../../gpu/reading.ts';
import { printable } from '../../text/printable.ts';
import { formatBytes } from '../../text/sizes.ts';

/** A GPU is never a `fail`: other processes can be dumped all the same. */
interface GpuFinding {
  readonly status: 'ok' | 'warn';
  readonly detail: string;
  readonly remedy: string | null;
}

function nameAll(gpus: readonly Gpu[]): string {
  const names = gpus.map(
    ({ name, totalBytes }) => printable(name) + (totalBytes ? ` (${formatBytes(totalBytes)})` : ''),
  );
  return [...new Set(names)]
    .map((name) => {
      const count = names.filter((other) => other === name).length;
      return count > 1 ? `${count} x ${name}` : name;
    })
    .join(', ');
}

const warn = (detail: string, remedy: string | null = null): GpuFinding => ({ status: 'warn', detail, remedy });

function judge({ gpus, nvidiaDriver, problem }: GpuReading): GpuFinding {
  const ok = (detail: string): GpuFinding => ({ status: 'ok', detail, remedy: null });
  if (problem)
    return warn(`the GPU can't be read: ${printable(problem)}`, 'See whether nvidia-smi works for this user.');
  if (gpus.length === 0) return warn('the driver lists no GPU');
  const names = nameAll(gpus);
  if (gpus.every(({ vendor }) => vendor !== 'NVIDIA')) return ok(`${names}: the memory is shown, and can't be dumped`);
  if (!nvidiaDriver) return ok(`${names}: asleep, and not woken for this check`);
  const found = `${names}, with driver ${printable(nvidiaDriver)}`;
  const refused = (which: string): string => `${found}: ${which} can't be dumped`;
  if (process.arch !== 'x64') return warn(refused(`on ${process.arch}, CUDA jobs`));
  if (Number.parseInt(nvidiaDriver, 10) < FIRST_DRIVER) {
    return warn(refused('CUDA jobs'), `Install NVIDIA's driver ${FIRST_DRIVER} or later.`);
  }
  if (gpus.some(({ hasMig }) => hasMig)) return warn(refused('jobs under MIG'));
  return gpus.some(({ hasMps }) => hasMps) ? warn(refused('jobs under MPS')) : ok(found);
}

/** Undefined on a machine without a GPU. */
export async function checkGpu(): Promise<GpuFinding | undefined> {
  if (!hasNvidiaDevice() && listCards().some(({ vendor }) => vendor === 'NVIDIA')) {
    const remedy = 'Run nvidia-smi once, which makes it, or give the GPU to this container or unit.';
    return warn('the machine has an NVIDIA GPU, and /dev/nvidiactl is missing here', remedy);
  }
  const reading = await readGpusOnce();
  return reading && judge(reading);
}
