import { bindChecked } from './libc.ts';
import { readU64 } from './u64.ts';

const sysinfo = bindChecked('int sysinfo(void *)');
/** In `struct sysinfo` of a 64-bit kernel, whose figures are in bytes. musl's is the longer. */
const FREE_SWAP_AT = 72;
const STRUCT_BYTES = 368;

/** From the kernel itself, whatever is mounted over /proc/meminfo. */
export function askFreeSwapBytes(): number {
  const info = Buffer.alloc(STRUCT_BYTES);
  sysinfo(info);
  return readU64(info, FREE_SWAP_AT);
}
