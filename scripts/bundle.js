// The parts of dist/: the launcher, the commands, the screen and the library.
import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';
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

// commander loads child_process, and with it half of Node, for a feature that dumptop doesn't use.
/** @type {import('esbuild').Plugin} */
const leanCommander = {
  name: 'lean-commander',
  setup(build) {
    let isBlanked = false;
    build.onResolve({ filter: /^node:child_process$/ }, ({ importer, path }) => {
      if (!importer.includes('/node_modules/commander/')) return undefined;
      isBlanked = true;
      return { path, namespace: 'unused' };
    });
    build.onEnd(() => ({ errors: isBlanked ? [] : [{ text: 'commander no longer imports node:child_process' }] }));
    build.onLoad({ filter: /./, namespace: 'unused' }, () => ({ contents: '' }));
  },
};

// A third of the commands' code, which only --pipe uses.
/** @type {import('esbuild').Plugin} */
const execaApart = {
  name: 'execa-apart',
  setup(build) {
    build.onResolve({ filter: /^execa$/ }, () => ({ path: './execa.js', external: true }));
  },
};

/** @satisfies {import('esbuild').BuildOptions} */
const COMMON = {
  absWorkingDir: root,
  outdir: dist,
  bundle: true,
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

/** The benchmark and the test of the stand-ins bundle other versions of it. */
export async function bundleScreen({ entry = MAIN, outdir = dist, standIns = Object.keys(INK_STAND_INS) } = {}) {
  await build({
    ...COMMON,
    entryPoints: { screen: entry },
    outdir,
    format: 'esm',
    splitting: true,
    outExtension: { '.js': '.mjs' },
    external: ['koffi', 'react-devtools-core'],
    banner: { js: "import{createRequire as __cr}from'node:module';const require=__cr(import.meta.url);" },
    plugins: entry === MAIN ? [leanInk(standIns), leanCommander] : [leanInk(standIns)],
  });
}

async function bundleCommands() {
  await build({
    ...COMMON,
    entryPoints: { commands: MAIN },
    format: 'cjs',
    external: ['koffi', '*/tui/main.ts'],
    define: { ...COMMON.define, ...COMMONJS_META },
    banner: { js: '(function(require,__dirname,__filename){"use strict";' },
    footer: { js: '})' },
    plugins: [leanCommander, execaApart],
  });
  await build({ ...COMMON, entryPoints: { execa: 'execa' }, format: 'cjs' });
  // Compiles every function now, instead of each at its first call.
  setFlagsFromString('--no-lazy');
  const script = new Script(readFileSync(join(dist, 'commands.js'), 'latin1'));
  setFlagsFromString('--lazy');
  writeFileSync(join(dist, 'commands.cache'), script.createCachedData());
}

/** CommonJS, which both `import` and `require` can load. */
async function bundleLibrary() {
  await build({
    ...COMMON,
    entryPoints: { index: 'src/index.ts' },
    format: 'cjs',
    minify: false,
    define: COMMONJS_META,
  });
}

/** npm installs the man page. Completions it can't, so those files are for packagers. */
function writeManuals() {
  const commands = {
    'dumptop.1': ['man'],
    'dumptop.bash': ['completions', 'bash'],
    _dumptop: ['completions', 'zsh'],
    'dumptop.fish': ['completions', 'fish'],
  };
  for (const [file, args] of Object.entries(commands)) {
    writeFileSync(join(dist, file), execFileSync(process.execPath, [join(dist, 'screen.mjs'), ...args]));
  }
}

/** To the shell, `':' //` is a command that does nothing. To Node it is a string, and the start of a comment. */
function shellPrologue() {
  const lines = readFileSync(join(root, 'src/cli/launcher.sh'), 'utf8').split('\n');
  const commands = lines.filter((line) => line !== '' && !line.startsWith('#'));
  return ['#!/bin/sh', ...commands.map((command) => `':' //; ${command}`)].join('\n');
}

export async function bundle() {
  rmSync(dist, { recursive: true, force: true });
  await Promise.all([bundleScreen(), bundleCommands(), bundleLibrary()]);
  writeFileSync(join(dist, 'package.json'), '{ "type": "commonjs" }\n');
  writeManuals();
  // Last, because its time says that the build is whole.
  await build({
    ...COMMON,
    entryPoints: { dumptop: 'src/cli/launcher.ts' },
    format: 'cjs',
    banner: { js: shellPrologue() },
  });
  chmodSync(join(dist, 'dumptop.js'), 0o755);
}
