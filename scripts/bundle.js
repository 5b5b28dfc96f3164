// The parts of dist/: the launcher, the commands, the screen and the library.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { build } from 'esbuild';

const root = join(import.meta.dirname, '..');
const dist = join(root, 'dist');

/**
 * Parts of Ink that are too slow for a full screen, or never free their caches, and their stand-ins in src/tui/ink.
 * @type {Readonly<Record<string, string>>}
 */
export const INK_STAND_INS = {
  './output.js': 'output.ts',
  './measure-text.js': 'measure-text.ts',
  'widest-line': 'widest-line.ts',
  './sanitize-ansi.js': 'unchanged.ts',
};

/**
 * @param {readonly string[]} names The parts to replace.
 * @returns {import('esbuild').Plugin}
 */
function leanInk(names) {
  return {
    name: 'lean-ink',
    setup(build) {
      const unused = new Set(names);
      for (const name of names) {
        build.onResolve({ filter: new RegExp(`^${name}$`) }, ({ importer }) => {
          if (!importer.includes('/node_modules/ink/')) return undefined;
          unused.delete(name);
          return { path: join(root, 'src/tui/ink', INK_STAND_INS[name] ?? '') };
        });
      }
      build.onEnd(() => ({ errors: [...unused].map((name) => ({ text: `Ink no longer imports ${name}` })) }));
    },
  };
}

// Ink's link to React's debugger, whose package is not installed. In one file, its import would not wait to be needed.
/** @type {import('esbuild').Plugin} */
const noDevtools = {
  name: 'no-devtools',
  setup(build) {
    build.onLoad({ filter: /\/node_modules\/ink\/build\/devtools\.js$/ }, () => ({ contents: '' }));
  },
};

// A third of the commands' code, which only --pipe uses. Behind a require, it is loaded no sooner than its importer.
/** @type {import('esbuild').Plugin} */
const execaApart = {
  name: 'execa-apart',
  setup(build) {
    build.onResolve({ filter: /^execa$/ }, ({ path }) => ({ path, namespace: 'apart' }));
    build.onResolve({ filter: /./, namespace: 'apart' }, ({ path }) => ({ path, external: true }));
    build.onLoad({ filter: /./, namespace: 'apart' }, () => ({ contents: "module.exports = require('./execa.js');" }));
  },
};

/** @satisfies {import('esbuild').BuildOptions} */
const COMMON = {
  absWorkingDir: root,
  bundle: true,
  metafile: true,
  platform: 'node',
  target: 'node20',
  minify: true,
  legalComments: 'linked',
  define: { 'process.env.NODE_ENV': '"production"' },
  logLevel: 'warning',
};

// createRequire takes a path as well as a URL.
const COMMONJS_META = { 'import.meta.url': '__filename', 'import.meta.dirname': '__dirname' };

const MAIN = 'src/cli/main.ts';
/** Loading bytecode takes time by its size, so the two commands that are waited for have files of their own. */
const COMMANDS = { commands: MAIN, dump: 'src/cli/main-dump.ts', restore: 'src/cli/main-restore.ts' };

/**
 * One file, since an upgrade would remove any part that a running screen had yet to load.
 * The benchmark and the test of the stand-ins bundle other versions of it.
 */
export function bundleScreen({ entry = MAIN, outdir = dist, standIns = Object.keys(INK_STAND_INS) } = {}) {
  return build({
    ...COMMON,
    entryPoints: { screen: entry },
    outdir,
    format: 'esm',
    outExtension: { '.js': '.mjs' },
    external: ['koffi'],
    banner: { js: "import{createRequire as __cr}from'node:module';const require=__cr(import.meta.url);" },
    plugins: [leanInk(standIns), noDevtools, ...(entry === MAIN ? [execaApart] : [])],
  });
}

function bundleCommands(/** @type {string} */ outdir) {
  return build({
    ...COMMON,
    entryPoints: COMMANDS,
    outdir,
    format: 'cjs',
    external: ['koffi', '*/tui/main.ts'],
    define: { ...COMMON.define, ...COMMONJS_META },
    banner: { js: '(function(require,__dirname,__filename){"use strict";' },
    footer: { js: '})' },
    plugins: [execaApart],
  });
}

/** A file and its bytecode start with the same line, by which the launcher knows that they belong together. */
function writeBytecode(/** @type {string} */ outdir) {
  for (const name of Object.keys(COMMANDS)) {
    const file = join(outdir, `${name}.js`);
    const code = readFileSync(file, 'latin1');
    writeFileSync(file, `//${createHash('sha256').update(code).digest('hex').slice(0, 29)}\n${code}`, 'latin1');
  }
  execFileSync(process.execPath, [join(root, 'scripts/bytecode.js'), outdir]);
}

/** CommonJS, which both `import` and `require` can load. */
async function bundleLibrary() {
  await build({
    ...COMMON,
    entryPoints: { index: 'src/index.ts' },
    outdir: dist,
    format: 'cjs',
    minify: false,
    define: COMMONJS_META,
  });
}

/** npm installs the man page. Completions it can't, so those files are for packagers. */
function writeManuals(/** @type {string} */ outdir) {
  const commands = {
    'dumptop.1': ['man'],
    'dumptop.bash': ['completions', 'bash'],
    _dumptop: ['completions', 'zsh'],
    'dumptop.fish': ['completions', 'fish'],
  };
  for (const [file, args] of Object.entries(commands)) {
    writeFileSync(join(outdir, file), execFileSync(process.execPath, [join(outdir, 'screen.mjs'), ...args]));
  }
}

/** To the shell, `':' //` is a command that does nothing. To Node it is a string, and the start of a comment. */
function shellPrologue() {
  const lines = readFileSync(join(root, 'src/cli/launcher.sh'), 'utf8').split('\n');
  const commands = lines.filter((line) => line !== '' && !line.startsWith('#'));
  return ['#!/bin/sh', ...commands.map((command) => `':' //; ${command}`)].join('\n');
}

/**
 * All but the library, with bytecode for the Node that runs this.
 * @param {string} outdir
 * @param {string} [prologue] The first lines of dumptop.js.
 * @returns {Promise<string[]>} The files that went into it.
 */
export async function bundleProgram(outdir, prologue = '') {
  const parts = await Promise.all([
    bundleScreen({ outdir }),
    bundleCommands(outdir),
    build({ ...COMMON, entryPoints: { execa: 'execa' }, outdir, format: 'cjs' }),
    build({
      ...COMMON,
      entryPoints: { 'gpu-caller': 'src/engine/gpu/caller.ts', 'gpu-reader': 'src/gpu/main-reader.ts' },
      outdir,
      format: 'cjs',
      external: ['koffi'],
      define: COMMONJS_META,
    }),
  ]);
  writeBytecode(outdir);
  writeFileSync(join(outdir, 'package.json'), '{ "type": "commonjs" }\n');
  writeManuals(outdir);
  // Last, because its time says that the build is whole.
  await build({
    ...COMMON,
    entryPoints: { dumptop: 'src/cli/launcher.ts' },
    outdir,
    format: 'cjs',
    banner: { js: prologue },
  });
  return parts.flatMap(({ metafile }) => Object.keys(metafile.inputs)).map((file) => resolve(root, file));
}

export async function bundle() {
  rmSync(dist, { recursive: true, force: true });
  await bundleLibrary();
  await bundleProgram(dist, shellPrologue());
  chmodSync(join(dist, 'dumptop.js'), 0o755);
}
