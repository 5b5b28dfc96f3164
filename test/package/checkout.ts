// Copies of this checkout, to build two versions of the packages from.
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/dumptop.ts';

const PARTS = ['src', 'components', 'scripts', 'packaging', 'kmod', 'docs', 'README.md', 'LICENSE', 'tsconfig.json'];

export const [OLD, NEW] = ['0.8.0', '0.9.0'];

export function copyCheckout(folder: string, version: string) {
  const copy = join(folder, version);
  for (const part of [...PARTS, 'package-lock.json']) cpSync(join(ROOT, part), join(copy, part), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  const project = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  writeFileSync(join(copy, 'package.json'), JSON.stringify({ ...project, version }));
  return copy;
}
