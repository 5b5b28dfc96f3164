// dist/dumptop.js, after launcher.sh. A command starts from one CommonJS file with its bytecode ready, in half the time that Node's
// loader of ES modules takes. The screen can't: Ink awaits at the top level.
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Script } from 'node:vm';

/** Node has opened its debugger by then, if a signal came before the listener. */
const DEBUGGER_OPENS_MS = 200;

// Without a listener, SIGUSR1 opens Node's debugger to every user.
process.on('SIGUSR1', () => {});
// `node dumptop.js` lacks the flag that guards the time before this line. Whoever gives --inspect wants the debugger.
if (!process.execArgv.some((flag) => flag.startsWith('--inspect')) && process.features.inspector) {
  // `close` of node:inspector is this function, and that module takes long to load.
  const { _debugEnd = () => require('node:inspector').close() } = process as { _debugEnd?(): void };
  setTimeout(_debugEnd, DEBUGGER_OPENS_MS).unref();
}

// What the shell would have dropped from the environment.
for (const entry of process.env.DUMPTOP_VARIABLES?.split('\x01') ?? []) {
  const equals = entry.indexOf('=');
  if (equals > 0) process.env[entry.slice(0, equals)] ??= entry.slice(equals + 1);
}
delete process.env.DUMPTOP_VARIABLES;

/** The bytecode after it is still aligned. */
const STAMP_BYTES = 128;

/**
 * Of the source, V8 checks only the length, and during an upgrade the two files can be of different builds: then their
 * first lines differ. Of itself it checks only the version, and it crashes on bytecode from another build of Node.
 */
function readBytecode(name: string, source: string): Buffer | undefined {
  const node = `${process.arch} ${process.version} ${statSync(process.execPath, { throwIfNoEntry: false })?.size}`;
  const stamp = `${source.slice(0, source.indexOf('\n') + 1)}${node}`.padEnd(STAMP_BYTES);
  const cache = readFileSync(join(__dirname, `${name}.cache`));
  return cache.toString('latin1', 0, stamp.length) === stamp ? cache.subarray(stamp.length) : undefined;
}

/** Together these take as long to load as a small restore takes, and few runs of a command call any of them. */
const SLOW_BUILT_INS = ['child_process', 'fs/promises', 'net', 'readline', 'stream', 'tty', 'v8', 'zlib'];

/** The bundle reads a named import from its module at each use, so the first use can do the loading. */
function requireLazily(name: string): unknown {
  // The bundle lies beside this file, and node:module would bring in the loader of ES modules.
  if (name === 'node:module') return { createRequire: () => require };
  const isSlow = SLOW_BUILT_INS.includes(name.replace('node:', ''));
  return isSlow ? new Proxy({}, { get: (_, key) => require(name)[key] }) : require(name);
}

const [, , first = '-'] = process.argv;
if (first.startsWith('-') && first !== '--help' && first !== '--version') {
  import(pathToFileURL(join(__dirname, 'screen.mjs')).href);
} else {
  const name = first === 'dump' || first === 'restore' ? first : 'commands';
  const filename = join(__dirname, `${name}.js`);
  const source = readFileSync(filename, 'latin1');
  const script = new Script(source, { filename, cachedData: readBytecode(name, source) });
  // With nothing left to do, Node would still take its heap apart.
  process.once('beforeExit', () => process.exit());
  // A watcher loads all at once, so that nothing is left for the moment when memory is short.
  const loadsAll = ['watch', 'keep-room', 'stand-by'].includes(first);
  script.runInThisContext()(loadsAll ? require : requireLazily, __dirname, filename);
}
