// What the tarball and the `dumptop` package both hold, laid out as under /usr. Each adds its own bin/dumptop.
import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { bundleProgram } from '../bundle.js';
import { copy, listFiles, PROGRAM_MODE, put, ROOT } from './files.js';
import { collectLicences } from './licences.js';
import { Refusal } from './refusal.js';

export const HOME = 'lib/dumptop';

const UNITS = ['dumptop-watch.service', 'dumptop.service', 'dumptop.socket'];
const EXAMPLES = ['packaging/slurm.conf', 'packaging/watch.toml'];

const COMPLETIONS = {
  'dumptop.bash': 'share/bash-completion/completions/dumptop',
  _dumptop: 'share/zsh/vendor-completions/_dumptop',
  'dumptop.fish': 'share/fish/vendor_completions.d/dumptop.fish',
};

/** Not what a build in kmod/ has left there. */
const MODULE_SOURCE = /(?<!\.mod)\.[chS]$|^(Makefile|Kbuild|add-mount-rule|\w+\.conf)$/;

export function copyModuleSource(/** @type {string} */ to) {
  for (const file of listFiles(join(ROOT, 'kmod')).filter((file) => MODULE_SOURCE.test(file))) {
    copy(join(ROOT, 'kmod', file), join(to, file), file === 'add-mount-rule' ? PROGRAM_MODE : undefined);
  }
}

/** launcher.sh as a script of its own. `home` is a shell word for lib/dumptop, which the lines of `setUp` may find. */
export function makeLauncher(/** @type {string} */ home, setUp = '') {
  const source = readFileSync(join(ROOT, 'src/cli/launcher.sh'), 'utf8');
  const commands = source.slice(source.indexOf('\n\n'));
  const own = commands.replace(
    /exec node (\S+) "\$0"/,
    (_, flag) => `exec ${home}/node ${flag} ${home}/dist/dumptop.js`,
  );
  if (own === commands) throw new Error('launcher.sh no longer starts Node in the way that is replaced here');
  return `#!/bin/sh\n# Starts dumptop with its own Node.${setUp}${own}`;
}

/** koffi's loader, and its addon for this CPU and glibc. Returns the files that it took. */
function copyKoffi(/** @type {string} */ home) {
  const addon = `@koromix/koffi-linux-${process.arch}`;
  const files = [
    ...listFiles(join(ROOT, 'node_modules/koffi'))
      .filter((file) => /^package\.json$|(^|\/)(index|static)\.cjs$/.test(file))
      .map((file) => join('koffi', file)),
    ...['package.json', 'index.js', `linux_${process.arch}/koffi.node`].map((file) => join(addon, file)),
  ].map((file) => join('node_modules', file));
  try {
    for (const file of files) copy(join(ROOT, file), join(home, file));
    execFileSync(process.execPath, ['-e', "require('./node_modules/koffi/index.cjs')"], { cwd: home, stdio: 'pipe' });
  } catch (error) {
    throw new Refusal(`${addon} does not load: ${error}`, 'Run `npm ci` on this machine, with optional dependencies.');
  }
  return files.map((file) => join(ROOT, file));
}

/** @param {string} dist @param {string} tree */
function moveManuals(dist, tree) {
  put(join(tree, 'share/man/man1/dumptop.1.gz'), gzipSync(readFileSync(join(dist, 'dumptop.1')), { level: 9 }));
  for (const [file, place] of Object.entries(COMPLETIONS)) copy(join(dist, file), join(tree, place));
  for (const file of ['dumptop.1', ...Object.keys(COMPLETIONS)]) rmSync(join(dist, file));
}

/** As in the repository, so that the links between them hold. */
function copyDocs(/** @type {string} */ to) {
  const pages = listFiles(join(ROOT, 'docs')).map((file) => join('docs', file));
  for (const file of ['README.md', ...pages, ...EXAMPLES]) copy(join(ROOT, file), join(to, file));
}

/** @param {string} tree @param {string} nodeLicence */
export async function layOutTree(tree, nodeLicence) {
  const home = join(tree, HOME);
  const carried = [...(await bundleProgram(join(home, 'dist'))), ...copyKoffi(home)];
  copy(process.execPath, join(home, 'node'), PROGRAM_MODE);
  // `doctor` names this folder in its steps for the module.
  copyModuleSource(join(home, 'kmod'));
  // Beside the program, since a slimmed system drops share/doc.
  copy(join(ROOT, 'LICENSE'), join(home, 'licences/dumptop'));
  copy(join(ROOT, 'kmod/COPYING'), join(home, 'licences/kmod'));
  copy(nodeLicence, join(home, 'licences/node'));
  put(join(home, 'licences/npm-packages'), collectLicences(carried));
  moveManuals(join(home, 'dist'), tree);
  for (const unit of UNITS) copy(join(ROOT, 'packaging', unit), join(tree, 'lib/systemd/system', unit));
  copyDocs(join(tree, 'share/doc/dumptop'));
}
