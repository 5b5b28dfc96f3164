// npx tsx test/released/make-third-fixtures.ts: has the third release fill fixtures/arm64/ENGINE, a store with one dump by
// each engine, on arm64. It runs in a guest, so that nothing of this machine gets into them.
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { KOFFI, unpackArm64Koffi } from '../guest/arm64.ts';
import { Guest, quote } from '../guest/guest.ts';
import { buildModule } from '../guest/kernel.ts';
import { buildRelease, THIRD } from './build.ts';

const fixtures = join(import.meta.dirname, 'fixtures/arm64');
const { root, command, moduleSource } = await buildRelease(THIRD);
const guest = new Guest();
try {
  await guest.boot({ kernel: 'arm64', withoutNode: true });
  await guest.compile(join(import.meta.dirname, 'tiny.c'), '-static', '-nostdlib', '-fno-stack-protector');
  await guest.sh(`cp -rT ${quote(await unpackArm64Koffi())} ${quote(join(root, 'node_modules', KOFFI))}
    busybox insmod ${quote(await buildModule(guest.kernel, moduleSource))}
    mount -t dumpfs dumpfs /proc/dump; mkdir stores`);
  for (const engine of ['ptrace', 'module']) {
    const dump = `DUMPTOP_DIR=stores/${engine} ${command} dump $! --engine ${engine} --compress zstd --label nightly`;
    await guest.sh(`env -i /usr/local/bin/tiny & sleep 1; ${dump}`, { seconds: 600 });
  }
  const input = Buffer.from(await guest.sh('busybox tar c -C stores . | base64'), 'base64');
  rmSync(fixtures, { recursive: true, force: true });
  mkdirSync(fixtures);
  await execa('tar', ['x', '--no-same-owner', '-C', fixtures], { input });
} finally {
  await guest.stop();
}
