// npx tsx test/released/make-fixtures.ts: has the release fill fixtures/ENGINE, a store with one dump by each engine.
// It runs in a guest, so that nothing of this machine gets into them.
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { Guest, quote } from '../guest/guest.ts';
import { buildModule } from '../guest/kernel.ts';
import { buildRelease } from './build.ts';

const fixtures = join(import.meta.dirname, 'fixtures');
const { command, moduleSource } = await buildRelease();
const guest = new Guest();
try {
  await guest.boot();
  await guest.compile(join(import.meta.dirname, 'tiny.c'), '-static', '-nostdlib', '-fno-stack-protector');
  await guest.sh(`busybox insmod ${quote(await buildModule(guest.kernel, moduleSource))}
    mount -t dumpfs dumpfs /proc/dump; mkdir stores`);
  for (const engine of ['ptrace', 'module']) {
    await guest.sh(`env -i /usr/local/bin/tiny & sleep 1
      DUMPTOP_DIR=stores/${engine} ${command} dump $! --engine ${engine} --compress zstd --label nightly`);
  }
  const input = Buffer.from(await guest.sh('tar c -C stores . | base64'), 'base64');
  for (const engine of ['ptrace', 'module']) rmSync(join(fixtures, engine), { recursive: true, force: true });
  mkdirSync(fixtures, { recursive: true });
  await execa('tar', ['x', '--no-same-owner', '-C', fixtures], { input });
} finally {
  await guest.stop();
}
