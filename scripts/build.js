// Bundles dumptop into dist/. It runs in a fresh clone and under `npm install git+…`, so it fetches its own tools.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const dist = join(root, 'dist');

function installTools() {
  if (existsSync(join(root, 'node_modules/esbuild'))) return;
  // Under `npm install -g` or `npm pack --dry-run`, the inner npm would inherit those settings.
  const flags = ['--include=dev', '--global=false', '--dry-run=false', '--ignore-scripts', '--no-audit', '--no-fund'];
  execFileSync('npm', ['ci', '--prefix', root, ...flags], { cwd: root, stdio: ['ignore', 2, 2] });
}

/** @returns {boolean} */
function isFresh() {
  const built = statSync(join(dist, 'dumptop.js'), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const sources = ['src', 'components'].flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' }).map((file) => join(folder, file)),
  );
  const inputs = [...sources, 'package.json', 'package-lock.json', 'scripts/build.js'];
  return inputs.every((file) => statSync(join(root, file)).mtimeMs < built);
}

/** Parts of Ink that are too slow for a full screen, or never free their caches, and their stand-ins in src/tui/ink. */
const INK_STAND_INS = {
  './output.js': 'output.ts',
  './measure-text.js': 'measure-text.ts',
  'widest-line': 'widest-line.ts',
  './wrap-text.js': 'unchanged.ts',
  './sanitize-ansi.js': 'unchanged.ts',
};

/** @type {import('esbuild').Plugin} */
const leanInk = {
  name: 'lean-ink',
  setup(build) {
    const unused = new Set(Object.keys(INK_STAND_INS));
    for (const [name, file] of Object.entries(INK_STAND_INS)) {
      build.onResolve({ filter: new RegExp(`^${name}$`) }, ({ importer }) => {
        if (!importer.includes('/node_modules/ink/')) return undefined;
        unused.delete(name);
        return { path: join(root, 'src/tui/ink', file) };
      });
    }
    build.onEnd(() => ({ errors: [...unused].map((name) => ({ text: `Ink no longer imports ${name}` })) }));
  },
};

async function bundle() {
  const { build } = await import('esbuild');
  rmSync(dist, { recursive: true, force: true });
  await build({
    absWorkingDir: root,
    entryPoints: { dumptop: 'src/cli/main.ts' },
    outdir: dist,
    bundle: true,
    // Each command loads only its own chunks.
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    minify: true,
    legalComments: 'linked',
    external: ['koffi', 'react-devtools-core'],
    define: { 'process.env.NODE_ENV': '"production"' },
    banner: { js: "import{createRequire as __cr}from'node:module';const require=__cr(import.meta.url);" },
    plugins: [leanInk],
    logLevel: 'warning',
  });
}

installTools();
if (!isFresh()) await bundle();
