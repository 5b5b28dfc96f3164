// npx tsx test/released/make-second-fixtures.ts: has the second release fill fixtures/second, with a store for each kind
// of dump that it brought. It runs in a guest, so that nothing of this machine gets into them.
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { Guest, quote } from '../guest/guest.ts';
import { buildModule } from '../guest/kernel.ts';
import { buildRelease, SECOND } from './build.ts';

const fixtures = join(import.meta.dirname, 'fixtures/second');
const { command, moduleSource } = await buildRelease(SECOND);
const guest = new Guest();

const compile = (...flags: string[]) =>
  guest.compile(join(import.meta.dirname, 'letters.c'), '-static', '-nostdlib', '-fno-stack-protector', ...flags);

/** Dumps a new subject once with each of these flags. */
function fill(store: string, ...dumps: string[]) {
  const lines = dumps.map((flags) => `DUMPTOP_DIR=stores/${store} ${command} dump $! --compress zstd ${flags}`);
  return guest.sh(`env -i /usr/local/bin/letters & sleep 5\n${lines.join('\n')}`, { seconds: 600 });
}

try {
  await guest.boot();
  await guest.sh(`busybox insmod ${quote(await buildModule(guest.kernel, moduleSource))}
    mount -t dumpfs dumpfs /proc/dump; mkdir stores`);
  await compile();
  for (const engine of ['ptrace', 'module']) {
    const part = `--engine ${engine} --free 2M`;
    await fill(`partial-${engine}`, part);
    await fill(`further-${engine}`, part, part);
  }
  await guest.sh('rm /usr/local/bin/letters');
  await compile('-DSHARED');
  await fill('shared', '--tree --engine ptrace');
  const input = Buffer.from(await guest.sh('tar c -C stores . | base64'), 'base64');
  rmSync(fixtures, { recursive: true, force: true });
  mkdirSync(fixtures);
  await execa('tar', ['x', '--no-same-owner', '-C', fixtures], { input });
} finally {
  await guest.stop();
}
