import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from './dumptop.ts';
import { listTier, tierOf } from './tiers.ts';

const asks = (needs: string) => ['lacks', `('a thing (or two)', ${needs})`].join('');

test.each([
  ['quick', 'nothing', 'a.test.ts', ''],
  ['quick', 'a compiler and root', 'a.test.ts', asks(`'gcc',\n  'root',\n`)],
  ['quick', 'Redis in a comment', 'a.test.ts', `// ${asks(`'redis-server'`)}`],
  ['full', 'Redis', 'a.test.ts', asks(`'gcc', 'redis-server'`)],
  ['full', 'a list that is not spelled out', 'a.test.ts', asks('...NEEDS')],
  ['full', 'QEMU through a helper', 'a.test.ts', `import {\n  boot,\n} from './helper.ts';`],
  ['full', 'time', 'a.slow.test.ts', ''],
])('%s: a file that asks for %s', (tier, _, name, text) => {
  const folder = scratchFolder();
  writeFileSync(join(folder, name), text);
  writeFileSync(join(folder, 'helper.ts'), asks(`'qemu-system-x86'`));
  expect(tierOf(join(folder, name), folder)).toBe(tier);
});

test('the main job stays in the quick tier: a test that needs more belongs in a file of its own', () => {
  const main = ['cli/commands', 'cli/users', 'tui/dumping', 'tui/browsing', 'watch/budget', 'operations/dump/partial'];
  expect(listTier('quick')).toEqual(expect.arrayContaining(main.map((name) => `test/${name}.test.ts`)));
});
