import { join } from 'node:path';
import { execa } from 'execa';
import { cached } from '../guest/cache.ts';

/** Version 0.1.0. */
const RELEASE = '0bbcb07fc44b70bb61deebaf01d0c6060a2f4aa3';

/** Builds the release from this repository's history, with the dependencies that it locked. */
export async function buildRelease() {
  const root = await cached(`release-${RELEASE.slice(0, 7)}`, [], async (draft) => {
    const archive = join(draft, 'source.tar');
    await execa('git', ['archive', '--output', archive, RELEASE], { cwd: join(import.meta.dirname, '../..') });
    await execa('tar', ['xf', archive], { cwd: draft });
    await execa(process.execPath, ['scripts/build.js'], { cwd: draft });
  });
  return { command: `'${process.execPath}' '${root}/dist/dumptop.js'`, moduleSource: join(root, 'kmod') };
}
