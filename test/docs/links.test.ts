// Every link in a page, and every page that the code names, leads somewhere.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/dumptop.ts';

const FILES = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { cwd: ROOT })
  .toString()
  .split('\0')
  .filter((file) => file && existsSync(join(ROOT, file)));
const PAGES = FILES.filter((file) => file.endsWith('.md'));

const read = (file: string) => readFileSync(join(ROOT, file), 'utf8');
const withoutBlocks = (page: string) => page.replace(/^```.*?^```$/gms, '');

/** As GitHub makes them from the headings. */
const listAnchors = (page: string) =>
  [...withoutBlocks(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );

/** The targets within the repository, as paths from its root. */
const listLinks = (file: string) =>
  [...withoutBlocks(read(file)).matchAll(/\]\(([^)]*)\)/g)]
    .map(([, target]) => target)
    .filter((target) => !/^\w+:/.test(target))
    .map((target) => (target.startsWith('#') ? file + target : join(dirname(file), target)));

function leadsSomewhere(target: string) {
  const [file, anchor] = target.split('#');
  return existsSync(join(ROOT, file)) && (anchor === undefined || listAnchors(read(file)).includes(anchor));
}

test('a missing file, a missing heading and a comment in a block are dead ends', () => {
  const targets = ['README.md', 'README.md#install', 'README.md#instal', 'READ.md'];
  expect(targets.map(leadsSomewhere)).toEqual([true, true, false, false]);
  expect(listAnchors('# `run --need`, at once\n```sh\n# a comment\n```\n')).toEqual(['run---need-at-once']);
});

test.each(PAGES)('the links of %s lead somewhere', (page) => {
  expect(listLinks(page).filter((target) => !leadsSomewhere(target))).toEqual([]);
});

test('the pages that any file names exist', () => {
  const named = [...FILES, 'dist/dumptop.1'].flatMap((file) => {
    // A man page writes a hyphen with a backslash.
    const text = read(file).replaceAll('\\-', '-');
    return [...text.matchAll(/\bdocs\/[\w/-]+\.md(#[\w-]+)?/g)].map(([target]) => ({ file, target }));
  });
  expect(named.length).toBeGreaterThan(PAGES.length);
  expect(named.filter(({ target }) => !leadsSomewhere(target))).toEqual([]);
});

test('the README links to every page', () => {
  const linked = listLinks('README.md').map((target) => target.split('#')[0]);
  expect(PAGES.filter((page) => page.startsWith('docs/') && !linked.includes(page))).toEqual([]);
});
