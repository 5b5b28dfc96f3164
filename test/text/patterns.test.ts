import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { parsePattern } from '../../src/text/patterns.ts';

const ASCII = Array.from({ length: 127 }, (_, index) => String.fromCharCode(index + 1));
const WORDS = ['job7', 'job42 -v', 'jobx', 'my job', 'myjob', 'a]b', 'a[b', 'a\\b', 'a/b', 'a-b', 'ab', 'aaaab', 'f)'];
const TEXTS = [...ASCII.filter((one) => one !== '\n'), ...WORDS];
const CLASSES = 'alnum alpha blank cntrl digit graph lower print punct space upper xdigit'.split(' ');

const matched = (pattern: string, texts = TEXTS) => texts.filter((text) => parsePattern(pattern).expression.test(text));

/** bash's `=~` is the C library's regcomp, which earlyoom calls too. */
function matchedByLibc(pattern: string) {
  const script = 'pattern=$1; shift; for text; do [[ $text =~ $pattern ]] && printf "%s\\0" "$text"; done';
  const { stdout } = spawnSync('bash', ['-c', script, '-', pattern, ...TEXTS], {
    env: { ...process.env, LC_ALL: 'C' },
  });
  return String(stdout).split('\0').slice(0, -1);
}

test.for([
  ...CLASSES.flatMap((name) => [`^[[:${name}:]]$`, `^[^[:${name}:]]$`]),
  'job[[:digit:]]+',
  '^[[:upper:][:digit:]_-]$',
  '^[^x[:space:]a-f[:punct:]]$',
  '^[-[:digit:]]$',
  '^[[=a=][.-.][.].]]$',
  'a[]]b',
  'a[][]b',
  'a[^]]b',
  'a[^][]b',
  '^[^][:alpha:]]$',
  'a[/\\]b',
  '\\<job\\>',
  "\\`jobx\\'",
  '^a{,2}b',
  '^a{2}{2}b',
  '^(a|b)+*$',
  '^[ab]++$',
  'f)',
  '(^|/)(job7|ab)$',
])('%s matches what it does for earlyoom', (pattern) => {
  expect(matched(pattern)).not.toEqual([]);
  expect(matched(pattern)).toEqual(matchedByLibc(pattern));
});

test.for([
  'job\\d+',
  'job[\\dx]$',
  'a[\\]\\\\]b',
  '^(?!my).*job',
  '(?<=my )job',
  '(?<one>a)\\k<one>',
  '(a)\\1',
  '^a+?b',
  'a[^]b',
  '^j[^]*[0-9]$',
  '^\\<$',
  '^[[]$',
  '^[:;]$',
  '^{$',
  '^\\u0041|\\x42$',
])('%s matches what it does in JavaScript', (pattern) => {
  expect(matched(pattern)).not.toEqual([]);
  expect(matched(pattern)).toEqual(TEXTS.filter((text) => new RegExp(pattern).test(text)));
});

test('a class may be negated by itself', () => {
  for (const name of CLASSES) expect(matched(`^[[:^${name}:]]$`)).toEqual(matched(`^[^[:${name}:]]$`));
});

test.for([
  ['[[:digits:]]', 'expected a class like [:digit:]'],
  ['job[:digit:]', 'expected [[:digit:]]'],
  ['[[:digit:]', 'unterminated character class'],
  ['(a', 'unterminated group'],
  ['*a', 'nothing to repeat'],
  ['a\\', 'at end of pattern'],
])('%s is refused', ([pattern, reason]) => {
  expect(() => parsePattern(pattern)).toThrow(reason);
});
