import { bindChecked } from './libc.ts';

// Loading node:crypto would take longer than the rest of a small dump's checks.
const getrandom = bindChecked('long getrandom(void *, size_t, int)');

/** 32 random hex digits. */
export function randomId(): string {
  const bytes = Buffer.alloc(16);
  getrandom(bytes, bytes.length, 0);
  return bytes.toString('hex');
}
