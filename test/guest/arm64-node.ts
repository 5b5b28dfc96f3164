// Debian's Node in an arm64 guest. Each run of dumptop would take a quarter of a minute there without the two files that
// the guest makes once: a snapshot of Node's own start, which Debian leaves out, and dumptop's bytecode.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { KOFFI, unpackArm64Koffi, unpackArm64System } from './arm64.ts';
import { cachedOnce } from './cache.ts';
import { quote } from './quote.ts';

const ROOT = join(import.meta.dirname, '../..');
/** Those that dumptop loads. */
const BUILT_INS = 'child_process fs/promises module net os readline stream timers/promises util vm zlib'.split(' ');

/** Puts it, and koffi's addon, where the host has its own. Gives the shell that must come before every script. */
export async function setUpArm64Node(sh: (script: string) => Promise<string>, cpuModel = '') {
  await sh(`node=${quote(process.execPath)}; mkdir -p "\${node%/*}"; [ "$node" -ef /usr/bin/node ] || ln -sf /usr/bin/node "$node"
    cp -rT ${quote(await unpackArm64Koffi())} ${quote(join(ROOT, 'node_modules', KOFFI))}`);
  // Both depend on the CPU's features.
  const machine = `${await unpackArm64System()} ${cpuModel}`;
  const make = async (name: string, key: string, script: string) => {
    const fill = async (draft: string) => writeFileSync(join(draft, name), await sh(script), 'base64');
    return join(await cachedOnce(`arm64-${name}`, machine + key, fill), name);
  };

  const preload = BUILT_INS.map((name) => `require('node:${name}');`).join('');
  const build = `cd /run; echo ${quote(preload)} > start.js; node --snapshot-blob blob --build-snapshot start.js; base64 blob`;
  const prelude = `export NODE_OPTIONS=${quote(`--snapshot-blob=${await make('snapshot', build, build)}`)}; `;
  const dist = join(ROOT, 'dist');
  const compile = `${prelude}node ${quote(join(ROOT, 'scripts/bytecode.js'))} ${quote(dist)}; cd ${quote(dist)}; busybox tar -c *.cache | base64`;
  const bytecode = await make('bytecode.tar', readFileSync(join(dist, 'commands.js'), 'latin1'), compile);
  await sh(`busybox tar -xf ${quote(bytecode)} -C ${quote(dist)}`);
  return prelude;
}
