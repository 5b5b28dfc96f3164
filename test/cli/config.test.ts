// What a watcher's file may say, and how a bad one is refused. Nothing here watches a process.
import { chmodSync, chownSync, closeSync, mkdirSync, openSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { describe, expect, test } from 'vitest';
import { setUp } from '../../src/cli/config/setup.ts';
import { defineWatch } from '../../src/cli/define-watch.ts';
import { parseCgroups } from '../../src/proc/cgroup.ts';
import { parseCgroup } from '../../src/processes/cgroup-names.ts';
import { isInCgroup, isInUnit } from '../../src/watch/choosers.ts';
import { describeRule } from '../../src/watch/summary.ts';
import { sandbox, scratchFolder } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';

const SAMPLE = `# A shared server
min-size = "16M"

[[rule]]
match = ['^postgres', 'mysql\\d']
never = true

[[rule]]
name = "notebooks"
unit = "jupyter-*"
idle-for = "1h"

[[rule]]
user = [
  "root",
  4242,
]
group = 0
cgroup = "/batch/"
stopped-for = 30
user-budget = "2G"
`;
const SAMPLE_RULES = [
  'rule 1 (line 4): processes matching ^postgres|mysql\\d: never dumped',
  'rule "notebooks" (line 8): processes in unit jupyter-*: dumping those idle for 1 h',
  "rule 3 (line 13): processes of user 0 or 4242 of group 0 in cgroup /batch: keeping each user's under 2 GiB, dumping those stopped for 30 s, pausing working ones to make room",
];

function save(text: string | Buffer, folder = scratchFolder()) {
  const path = join(folder, 'watch.toml');
  writeFileSync(path, text, { mode: 0o644 });
  return path;
}

async function load(...words: string[]) {
  const command = defineWatch(new Command());
  command.parseOptions(words);
  const { flags, settings, refusal } = await setUp(command.opts(), command);
  const rules = settings.selection.rules.map((rule) => `${rule.title}: ${describeRule(rule)}`);
  return { flags, settings, rules, said: refusal && `${refusal.message}. ${refusal.remedy}` };
}

const loadText = (text: string | Buffer, ...words: string[]) => load('--config', save(text), ...words);

test.for([
  ['plainly', SAMPLE],
  ['with CRLF', SAMPLE.replaceAll('\n', '\r\n')],
  ['with a byte-order mark and CRLF', `\ufeff${SAMPLE.replaceAll('\n', '\r\n')}`],
  ['with no last line break', SAMPLE.trim()],
  ['as UTF-16', Buffer.from(`\ufeff${SAMPLE}`, 'utf16le')],
  ['with a comment in Latin-1', Buffer.from(SAMPLE.replace('shared', 'partagé'), 'latin1')],
] as const)('a file saved %s gives its rules, with their lines', async ([, text]) => {
  expect(await loadText(text)).toMatchObject({ said: undefined, rules: SAMPLE_RULES });
});

test.for([
  ['[[rule]]\r\nmatch = "a"\r\n\r\nstoped_for = "1s"', /line 4: unknown key "stoped_for".* "stopped-for"/],
  ['idle = "1s"', /line 1: unknown key "idle".* "idle-for"/],
  ['\n[[rules]]\nnever = true', /line 2: unknown key "rules".* "rule"/],
  ['\n[rule]\nnever = true', /line 2: expected \[\[rule\]\]/],
  ['on-event = """\n[[rule]]\nusr = 1\n"""\n[[rule]]\nusr = 1', /line 6: unknown key "usr".* "user"/],
  ['[[rule]]\nnever = true\nmin-available = "1G"', /line 3: min-available is for the whole watcher/],
  ['never = true', /line 1: never belongs to a rule/],
  ['dry-run = true', /line 1: .*Give --dry-run on the command line/],
  ['\nstopped-for = 1s', /line 2: .*Put the value in quotes/],
  ['avoid = "job\\d+"', /line 1: .*single quotes/],
  ['avoid = "\\bjava\\b"', /line 1: avoid: .*single quotes/],
  ['idle-for =\u00a0"1h"', /line 1: .*unusual space/],
  ['avoid = "("', /line 1: avoid: /],
  ['idle-for = "1s"\nidle-for = "2s"', /line 2: .*redefine/],
  ['[[rule]]\nidle-for = "soon"', /line 2: idle-for: expected a time/],
  ['[[rule]]\nidle-for = ["1s", "2s"]', /line 2: idle-for: expected one value/],
  ['[[rule]]\nbudget = 8', /line 2: budget: it needs a unit/],
  ['[[rule]]\nuser-budget = "0G"', /line 2: user-budget: expected a budget of more than 0/],
  ['[[rule]]\nnever = "true"', /line 2: never: expected true or false/],
  ['[[rule]]\nnever = true\nidle-for = "1s"', /line 3: idle-for is in a rule that says never/],
  ['[[rule]]\nidle-for = "1s"\nuser = []', /line 3: user: the list is empty/],
  ['[[rule]]\nidle-for = "1s"\nmatch = ""', /line 3: match: it must not be empty/],
  ['[[rule]]\nidle-for = "1s"\nuser = "no-such-one"', /line 3: user: there is no user "no-such-one"/],
  ['[[rule]]\nidle-for = "1s"\ngroup = "no-such-one"', /line 3: group: there is no group/],
  ['\n[[rule]]\nmatch = "postgres"', /line 2: this rule does not say what happens/],
  ['\ncompress = "xz"', /line 2: compress: allowed choices are/],
  ['\noutput = "nowhere"', /line 2: .*nowhere/],
  ['\npipe = "cat"', /line 2: expected --pipe and --restore-pipe together/],
  ['', /it has no rule and no setting/],
  ['# only a comment\n', /it has no rule and no setting/],
  [`#${'x'.repeat(200_000)}`, /larger than/],
] as const)('bad file %# is refused, and leaves nothing that dumps', async ([text, said]) => {
  const loaded = await loadText(text, '--min-size', '1M');
  expect(loaded.said).toMatch(said);
  expect(loaded.settings.limits).toEqual({});
  expect(loaded.settings.policy.maxPressure).toBeUndefined();
  expect(loaded.settings.selection.rules).toEqual([
    { title: expect.any(String), isOnlyForResting: true, choosers: [] },
  ]);
});

test("a rule's time comes before the flag's, and that before the one at the top of the file", async () => {
  const text =
    'stopped-for = "1h"\n[[rule]]\nuser = 1\nstopped-for = "2s"\n[[rule]]\nuser = 2\nstopped-for = "never"\n[[rule]]';
  const timesOf = async (...words: string[]) =>
    (await loadText(text, ...words)).settings.selection.rules.map((rule) => rule.isNever ?? rule.stoppedForMs);
  expect(await timesOf()).toEqual([2000, true, 3_600_000]);
  expect(await timesOf('--stopped-for', '9s')).toEqual([2000, true, 9000]);
});

test.for(['min-available = 0', 'max-pressure = 0', 'min-available = "0%"\nmax-pressure = 0'])(
  'to switch a trigger off lets no more jobs be dumped: %s',
  async (off) => {
    const text = `stopped-for = "1h"\n[[rule]]\nuser = 1\nstopped-for = "never"\n[[rule]]\nuser = 2`;
    const { settings } = await loadText(`${off}\n${text}`);
    expect(settings.selection.rules).toMatchObject([{ isNever: true }, { isOnlyForResting: true }]);
    expect([settings.limits.minAvailable, settings.policy.maxPressure]).toEqual([undefined, undefined]);
  },
);

test("a flag's default does not beat the file, and commands add up", async () => {
  const folder = scratchFolder();
  mkdirSync(join(folder, 'images'));
  const path = save('compress = "none"\noutput = "images"\non-event = "b"\nidle-for = "1h"', folder);
  const { flags, settings } = await load('--config', path, '--on-event', 'a');
  expect(flags).toMatchObject({ compress: 'none', onEvent: ['a', 'b'] });
  expect(settings.storage.output).toBe(`${folder}/images/`);
  expect((await load('--config', path, '--compress', 'auto')).flags.compress).toBe('auto');
});

test("the unit's own trigger holds only while there is no file", async () => {
  const folder = scratchFolder();
  const words = ['--config-if-present', join(folder, 'watch.toml'), '--stopped-for', '1s'];
  expect((await load(...words)).rules).toEqual(['the command line: any process: dumping those stopped for 1 s']);
  save('[[rule]]\nidle-for = "1h"', folder);
  expect((await load(...words)).rules).toEqual(['rule 1 (line 1): any process: dumping those idle for 1 h']);
});

test('a file that a program still writes is not read', async () => {
  const path = save(SAMPLE);
  const fd = openSync(path, 'a');
  const { said } = await load('--config', path).finally(() => closeSync(fd));
  expect(said).toContain('a program has it open for writing');
  expect((await load('--config', path)).said).toBeUndefined();
});

describe('a file that others could have written is refused', () => {
  test('by its own mode, or that of a folder on the way to it or to a link', async () => {
    const [folder, open] = [scratchFolder(), scratchFolder()];
    const path = save(SAMPLE, folder);
    symlinkSync(path, join(open, 'link'));
    expect((await load('--config', join(open, 'link'))).said).toBeUndefined();
    for (const [changed, mode] of [
      [path, 0o644],
      [folder, 0o700],
      [open, 0o700],
    ] as const) {
      chmodSync(changed, mode | 0o002);
      expect((await load('--config', join(open, 'link'))).said).toContain(`others can write to ${changed}.`);
      chmodSync(changed, mode);
    }
  });

  test.skipIf(lacks('a file of another user', 'root'))('by its owner or its group', async () => {
    const path = save(SAMPLE);
    chmodSync(path, 0o664);
    expect((await load('--config', path)).said).toContain('others can write');
    chmodSync(path, 0o644);
    chownSync(path, 65534, 0);
    expect((await load('--config', path)).said).toContain('belongs to another user');
  });
});

test('a unit or a cgroup takes in what lies under it, and no namesake', () => {
  const paths = parseCgroups('0::/system.slice/jupyter-ann-singleuser.service/kernels\n');
  const units = [
    'jupyter-ann-singleuser',
    'jupyter-*-singleuser.service',
    'system.slice',
    'jupyter',
    '*-bob-*',
    'kernels',
  ];
  expect(units.filter((unit) => isInUnit(paths, unit))).toEqual(units.slice(0, 3));
  const cgroups = ['/system.slice', 'system.slice/', '0::/', '/system', '4:memory:/system.slice'];
  expect(cgroups.filter((text) => isInCgroup(paths, parseCgroup(text)))).toEqual(cgroups.slice(0, 3));
});

test('--check prints the rules or the fault, and ends', async () => {
  const box = sandbox();
  const good = await box.run(['watch', '--check', '--config', save(SAMPLE)]);
  expect([good.exitCode, ...String(good.stdout).split('\n  ').slice(1)]).toEqual([0, ...SAMPLE_RULES]);
  const { rules } = await box.json('watch', '--check', '--config', save(SAMPLE));
  expect(rules[1]).toMatchObject({ number: 2, name: 'notebooks', line: 8 });
  const hidden = await box.run([
    'watch',
    '--check',
    '--config',
    save(`[[rule]]\nidle-for = "1h"\n[[rule]]\nuser = 0\nnever = true`),
  ]);
  expect([good.stderr, hidden.stderr]).toEqual([
    '',
    expect.stringContaining('rule 2 (line 3) and any after it have no'),
  ]);
  const bad = await box.run(['watch', '--check', '--config', save('\nbudjet = "1G"')]);
  expect([bad.exitCode, bad.stderr]).toEqual([2, expect.stringMatching(/watch.toml, line 2: .*\n.*"budget"/)]);
});
