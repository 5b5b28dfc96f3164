// `npm run package`: builds the tarball and the two Debian packages. docs/install.md says what is in them.
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, realpathSync, renameSync, rmSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { Command } from 'commander';
import { buildDeb, buildDkmsDeb, DEB_TOOLS } from './debs.js';
import { ROOT } from './files.js';
import { checkNode } from './node.js';
import { Refusal } from './refusal.js';
import { buildTarball } from './tarball.js';
import { layOutTree } from './tree.js';

/** @typedef {{ node?: string, nodeLicense?: string, output: string }} Flags */

function checkTools() {
  const missing = DEB_TOOLS.filter((tool) => spawnSync(tool, ['--version']).error);
  if (missing.length > 0) throw new Refusal(`cannot find ${missing.join(', ')}`, 'Install dpkg-dev.');
}

/** @param {string} output @param {string} nodeLicence */
async function buildAll(output, nodeLicence) {
  mkdirSync(output, { recursive: true });
  const drafts = mkdtempSync(join(output, '.draft-'));
  try {
    const [tree, built] = [join(drafts, 'tree'), join(drafts, 'built')];
    mkdirSync(built);
    await layOutTree(tree, nodeLicence);
    const results = await Promise.allSettled([
      buildTarball(tree, join(drafts, 'tarball'), built),
      buildDeb(tree, join(drafts, 'deb'), built),
      buildDkmsDeb(join(drafts, 'dkms'), built),
    ]);
    for (const result of results) if (result.status === 'rejected') throw result.reason;
    for (const name of readdirSync(built)) {
      renameSync(join(built, name), join(output, name));
      console.log(relative('.', join(output, name)));
    }
  } finally {
    rmSync(drafts, { recursive: true, force: true });
  }
}

/** @param {Flags} flags */
async function run(flags) {
  checkTools();
  const { path, licence } = checkNode(flags.node ?? process.execPath, flags.nodeLicense);
  if (path === realpathSync(process.execPath)) return buildAll(resolve(flags.output), licence);
  // The bytecode has to be made by the Node that will run it.
  const args = [import.meta.filename, '--node-license', licence, '--output', flags.output];
  process.exitCode = spawnSync(path, args, { stdio: 'inherit' }).status ?? 1;
}

process.umask(0o022);
await new Command('npm run package --')
  .description('Builds a tarball and Debian packages for this CPU, which carry their own Node.')
  .option('--node <path>', 'the Node to pack, if not the one that runs this')
  .option('--node-license <file>', "that Node's LICENSE, if it is not in the usual place")
  .option('--output <folder>', 'where the packages go', relative('.', join(ROOT, 'release')) || '.')
  .action(run)
  .parseAsync()
  .catch((error) => {
    if (!(error instanceof Refusal)) throw error;
    console.error(`Cannot build the packages: ${error.message}.\n${error.remedy}`);
    process.exitCode = 1;
  });
