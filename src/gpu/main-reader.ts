// dist/gpu-reader.js: the process that asks the GPUs' drivers, so that only it waits when one hangs. It answers each
// line of its input with a reading, and ends with its parent.
import { readSync, writeFileSync } from 'node:fs';
import { bind } from '../sys/libc.ts';
import { hasNvidiaDevice, listCards } from './cards.ts';
import { DrmLook } from './drm-look.ts';
import { NvidiaLook } from './nvidia-look.ts';
import type { GpuReading, GpuRequest } from './reading.ts';

const [PR_SET_PDEATHSIG, PR_SET_NAME, SIGKILL] = [1, 15, 9];

const nvidia = new NvidiaLook();
const drm = new DrmLook();

function look(request: GpuRequest): GpuReading {
  const cards = listCards();
  const others = drm.read(cards.filter(({ vendor }) => vendor !== 'NVIDIA'));
  if (!hasNvidiaDevice()) return { gpus: others, takenAtMs: Date.now() };
  const reading = nvidia.read(
    cards.filter(({ vendor }) => vendor === 'NVIDIA'),
    request,
  );
  return { ...reading, gpus: [...reading.gpus, ...others] };
}

// Without a listener, SIGUSR1 opens Node's debugger.
process.on('SIGUSR1', () => {});
bind('int prctl(int, unsigned long)')()(PR_SET_PDEATHSIG, SIGKILL);
bind('int prctl(int, const char *)')()(PR_SET_NAME, 'dumptop');

// One short request is under way at a time, so each read is a whole one.
const line = Buffer.alloc(256);
const parent = Number(process.argv[2]);
for (let length = readSync(0, line); length > 0 && process.ppid === parent; length = readSync(0, line)) {
  writeFileSync(1, `\n${JSON.stringify(look(JSON.parse(line.toString('utf8', 0, length))))}\n`);
}
