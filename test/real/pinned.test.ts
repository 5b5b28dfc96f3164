// Real programs whose I/O goes on by itself, under load, for root and for an ordinary user.
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { isKernelAtLeast } from '../../src/proc/kernel.ts';
import { gather, HOST, LIMIT_MS, SOAK } from '../safety/bench.ts';
import { ROOT } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile } from '../support/programs.ts';

const CYCLES = SOAK ? 50 : 1;
const NOBODY = 65534;
const GUEST_FLAGS =
  '-m32 -nostdlib -static -fno-pie -fno-stack-protector -mno-sse -Wl,-n,-Ttext=0x100000,--build-id=none,--no-warn-rwx-segments';

interface Subject {
  /** It is copied to ./subject, where any user can reach it. */
  file(): string;
  readonly command: string;
  /** What its maps show if it does its I/O as meant. */
  readonly maps: string;
}

const mariadb = (aio: string, maps: string): Subject => ({
  file: () => join(import.meta.dirname, 'subjects/mariadb.sh'),
  command: `./subject --innodb-linux-aio=${aio}`,
  maps,
});

const qemu = (aio: string, maps: string): Subject => ({
  file: () => compile('busy-guest', GUEST_FLAGS.split(' ')),
  command: `qemu-system-x86_64 -accel tcg -m 160 -nodefaults -display none -serial stdio -kernel subject -drive file=disk,format=raw,cache=none,aio=${aio}`,
  maps,
});

async function checkSubject({ file, command, maps }: Subject, uid: number) {
  const facts = await gather(
    HOST,
    `cp ${file()} subject; truncate -s 1M disk; here=$PWD
    # The checkout, and Node, may be where no other user can read them.
    (cd ${ROOT}; cp -rL --parents dist package.json node_modules/{koffi,@koromix} $here); cp "$NODE" node
    dumptop_argv=(./node dist/dumptop.js); chown -R ${uid} .
    user=(setpriv --reuid ${uid} --regid ${uid} --clear-groups)
    begin "\${user[@]}" ${command}
    target=$(cat target 2> /dev/null || echo $pid)
    grep -q '${maps}' /proc/$target/maps
    for ((cycle = 0; cycle < ${CYCLES}; cycle++)); do
      sleep 0.2
      fact before $(anonymous $target)
      fact report "$("\${user[@]}" "\${dumptop_argv[@]}" dump $target --engine ptrace --json)"
      fact dumped $(anonymous $target)
      "\${user[@]}" "\${dumptop_argv[@]}" restore $target
      ask
    done`,
  );
  expect(facts('answer')).toEqual(Array(CYCLES).fill('whole'));
  const before = Math.min(...facts('before').map(Number));
  expect(before).toBeGreaterThan(64 * 1024);
  expect(Math.max(...facts('dumped').map(Number))).toBeLessThan(before / 10);
  const said = facts('report').map((report) => JSON.parse(report)[0].freedBytes / 1024);
  const gains = facts('before').map((kib, cycle) => Number(kib) - Number(facts('dumped')[cycle]));
  console.info(`${expect.getState().currentTestName}, in KiB: holds ${facts('before')}, gains ${gains}, said ${said}`);
  expect(gains.filter((kib, cycle) => Math.abs(said[cycle] / kib - 1) >= 0.1)).toEqual([]);
}

describe.each([
  ['MariaDB', lacks('MariaDB', 'mariadb-server', 'root'), mariadb('io_uring', 'io_uring'), mariadb('aio', '/.aio')],
  ['QEMU', lacks('QEMU', 'qemu-system-x86', 'gcc', 'root'), qemu('io_uring', 'io_uring'), qemu('native', '/.aio')],
])('%s', { timeout: LIMIT_MS }, (_, isLacking, withRing, withAio) => {
  test.skipIf(isLacking)('with io_uring, as root', () => checkSubject(withRing, 0));
  test.skipIf(isLacking)('with io_uring, as an ordinary user', () => checkSubject(withRing, NOBODY));
  test.skipIf(isLacking || !isKernelAtLeast(6, 5))('with Linux AIO', () => checkSubject(withAio, NOBODY));
});
