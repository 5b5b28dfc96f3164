// Bundles dumptop into dist/. It runs in a fresh clone and under `npm install git+…`, so it fetches its own tools.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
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
  const inputs = [...sources, 'package.json', 'package-lock.json', 'scripts/bundle.js'];
  return inputs.every((file) => statSync(join(root, file)).mtimeMs < built);
}

installTools();
if (!isFresh()) await (await import('./bundle.js')).bundle();
