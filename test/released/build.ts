import { join } from 'node:path';
import { execa } from 'execa';
import { cached } from '../guest/cache.ts';

/** Version 0.1.0. */
export const FIRST = '0bbcb07fc44b70bb61deebaf01d0c6060a2f4aa3';
/** The release that brought partial dumps, and images with shared memory. */
export const SECOND = 'a8738c4b9670eec1ad99f481646f420f6a5a07dc';
/** The release that brought arm64. */
export const THIRD = 'd45b7a50b4da6593950a0c1b7ace7d94b9e0fbcf';

/** Builds a release from this repository's history, with the dependencies that it locked. */
export async function buildRelease(commit = FIRST) {
  const root = await cached(`release-${commit.slice(0, 7)}`, [], async (draft) => {
    const archive = join(draft, 'source.tar');
    await execa('git', ['archive', '--output', archive, commit], { cwd: join(import.meta.dirname, '../..') });
    await execa('tar', ['xf', archive], { cwd: draft });
    await execa(process.execPath, ['scripts/build.js'], { cwd: draft });
  });
  return { root, command: `'${process.execPath}' '${root}/dist/dumptop.js'`, moduleSource: join(root, 'kmod') };
}
