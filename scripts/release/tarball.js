// The tarball, which runs from wherever it is unpacked.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { PROGRAM_MODE, PROJECT, put } from './files.js';
import { HOME, makeLauncher } from './tree.js';

const FIND_SELF = `

# It may be started through a link.
unset DUMPTOP_SELF
DUMPTOP_SELF=$(command -p readlink -f -- "$0") || exit`;

/** @param {string} tree @param {string} draft @param {string} output */
export async function buildTarball(tree, draft, output) {
  const name = `dumptop-${PROJECT.version}-linux-${process.arch}`;
  cpSync(tree, join(draft, name), { recursive: true });
  put(join(draft, name, 'bin/dumptop'), makeLauncher(`"\${DUMPTOP_SELF%/*/*}"/${HOME}`, FIND_SELF), PROGRAM_MODE);
  const flags = ['--create', '--gzip', '--sort=name', '--owner=0', '--group=0', '--numeric-owner'];
  await execa('tar', [...flags, '--directory', draft, '--file', join(output, `${name}.tar.gz`), name]);
}
