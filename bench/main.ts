// `npm run bench [-- PART…]`. docs/performance.md gives the method.
import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, release, totalmem } from 'node:os';
import { join } from 'node:path';
import { formatBytes } from '../src/text/sizes.ts';
import { costs } from './costs.ts';
import { disk, heaps, large, shapes, small } from './engine.ts';
import { growth } from './growth.ts';
import { clearLater } from './leftovers.ts';
import { printHeading } from './measure.ts';
import { crowds, frames, ink, screen } from './screen.ts';
import { segments } from './segments.ts';
import { swap } from './swap.ts';

const PARTS: Readonly<Record<string, (folder: string) => Promise<void>>> = {
  disk,
  segments,
  heaps,
  small,
  large,
  shapes,
  costs,
  screen,
  crowds,
  frames,
  ink,
  swap,
  growth,
};

// Loading extra certificates slows every start of Node, which would flatter the ratios against `node -e 0`.
delete process.env.NODE_EXTRA_CA_CERTS;

// So that the leftovers are cleared.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const unknown = chosen.find((name) => !PARTS[name]);
if (unknown) {
  console.error(`expected parts among ${Object.keys(PARTS).join(', ')}, got ${unknown}`);
  process.exit(2);
}
console.log(
  `${cpus().length} x ${cpus()[0]?.model}, ${formatBytes(totalmem())}, Linux ${release()}, Node ${process.version}\n`,
);
printHeading();
for (const name of chosen) {
  const folder = mkdtempSync(join(process.env.DUMPTOP_BENCH_DIR ?? '/var/tmp', 'dumptop-bench-'));
  const remove = clearLater(() => rmSync(folder, { recursive: true }));
  await PARTS[name]?.(folder);
  remove();
}
