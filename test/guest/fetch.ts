// npx tsx test/guest/fetch.ts: downloads ahead of time what the guests of the full tier would at their first boots.
import { unpackArm64System } from './arm64.ts';
import { findKernel, unpackCompiler } from './kernel.ts';

for (const series of ['6.1', '6.12', 'newest', 'arm64-16k'] as const) {
  const kernel = await findKernel(series);
  if (kernel.isFromTrixie) await unpackCompiler(kernel);
}
await unpackArm64System();
