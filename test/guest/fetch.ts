// npx tsx test/guest/fetch.ts: downloads ahead of time what the guests and the hub of the full tier would at their first starts.
import { fetchJupyter } from '../hub/fetch.ts';
import { unpackArm64System } from './arm64.ts';
import { findKernel, unpackCompiler } from './kernel.ts';

for (const series of ['6.1', '6.12', 'newest', 'arm64-16k'] as const) {
  const kernel = await findKernel(series);
  if (kernel.isFromTrixie) await unpackCompiler(kernel);
}
await unpackArm64System();
await fetchJupyter();
