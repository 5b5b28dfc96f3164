// Older kernels reset the CPUs that a thread may use whenever it changes its cpuset, even for one with the same CPUs.
import { listThreads } from '../../proc/read.ts';
import { bind } from '../../sys/libc.ts';

const getAffinity = bind('int sched_getaffinity(int, size_t, void *)');
const setAffinity = bind('int sched_setaffinity(int, size_t, void *)');

/** For 8,192 CPUs, the most that Linux is built for. */
const MASK_BYTES = 1024;

function readAffinity(tid: number): Buffer {
  const mask = Buffer.alloc(MASK_BYTES);
  getAffinity()(tid, MASK_BYTES, mask);
  return mask;
}

/** Runs `move`, and gives each thread of the process its CPUs back, if it has lost them. */
export function keepingAffinity(pid: number, move: () => void): void {
  const masks = listThreads(pid).map((tid) => ({ tid, mask: readAffinity(tid) }));
  move();
  for (const { tid, mask } of masks) if (!readAffinity(tid).equals(mask)) setAffinity()(tid, MASK_BYTES, mask);
}
