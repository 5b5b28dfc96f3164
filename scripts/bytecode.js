// node scripts/bytecode.js FOLDER: compiles the commands in that folder for the Node that runs this.
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';

const [, , folder = 'dist'] = process.argv;
const node = `${process.arch} ${process.version} ${statSync(process.execPath).size}`;
for (const name of ['commands', 'dump', 'restore']) {
  const source = readFileSync(join(folder, `${name}.js`), 'latin1');
  // Compiles every function now, instead of each at its first call.
  setFlagsFromString('--no-lazy');
  const script = new Script(source);
  setFlagsFromString('--lazy');
  // As src/cli/launcher.ts expects it.
  const stamp = `${source.slice(0, source.indexOf('\n') + 1)}${node}`.padEnd(128);
  writeFileSync(join(folder, `${name}.cache`), Buffer.concat([Buffer.from(stamp), script.createCachedData()]));
}
