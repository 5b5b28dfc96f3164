// `npm run bench [-- [--write] PART…]`. docs/performance.md gives the method.
import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, release, totalmem } from 'node:os';
import { join } from 'node:path';
import { formatBytes } from '../src/text/sizes.ts';
import { costs } from './costs.ts';
import { disk, heaps, large, shapes, small } from './engine.ts';
import { growth } from './growth.ts';
import { clearLater } from './leftovers.ts';
import { daemon, module } from './module.ts';
import { race } from './race.ts';
import { crowds, day, frames, ink, screen } from './screen.ts';
import { segments } from './segments.ts';
import { swap } from './swap.ts';
import { takeTable, writeToPage } from './table.ts';
import { idle, wake } from './watch.ts';

const PARTS: Readonly<Record<string, (folder: string) => Promise<void>>> = {
  small,
  disk,
  segments,
  heaps,
  large,
  shapes,
  costs,
  swap,
  idle,
  wake,
  growth,
  race,
  module,
  daemon,
  screen,
  crowds,
  frames,
  day,
  ink,
};

// Loading extra certificates slows every start of Node, which would flatter the ratios against `node -e 0`.
delete process.env.NODE_EXTRA_CA_CERTS;

// So that the leftovers are cleared.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));

const writes = process.argv.includes('--write');
const named = process.argv.slice(2).filter((word) => word !== '--write');
const unknown = named.find((name) => !Object.hasOwn(PARTS, name));
if (unknown) {
  console.error(`expected parts among ${Object.keys(PARTS).join(', ')}, got ${unknown}`);
  process.exit(2);
}

function report(name: string, text: string): void {
  console.log(`<!-- bench ${name} -->\n\n${text}\n`);
  if (writes) writeToPage(name, text);
}

const hardware = `${cpus().length} x ${cpus()[0]?.model}, ${formatBytes(totalmem())}`;
report('machine', `> ${hardware}, Linux ${/^\d+\.\d+/.exec(release())}, Node ${process.versions.node}`);
for (const name of named.length > 0 ? named : Object.keys(PARTS)) {
  const started = performance.now();
  const folder = mkdtempSync(join(process.env.DUMPTOP_BENCH_DIR ?? '/var/tmp', 'dumptop-bench-'));
  const remove = clearLater(() => rmSync(folder, { recursive: true }));
  try {
    await PARTS[name]?.(folder);
    const table = takeTable();
    if (table) report(name, table);
  } catch (error) {
    // The other parts take too long to lose to one failure.
    console.error(`${name} failed:`, error, `\n${takeTable() ?? ''}`);
    process.exitCode = 1;
  }
  remove();
  console.error(`${name} took ${Math.round((performance.now() - started) / 1000)} s\n`);
}
