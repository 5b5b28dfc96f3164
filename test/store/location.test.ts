// Where the store and the screen's settings are, whatever the environment says.
import { chownSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { storePath } from '../../src/store/location.ts';
import { onWarning } from '../../src/sys/warnings.ts';
import { DEFAULT_SETTINGS, loadSettings, saveSettings } from '../../src/tui/settings.ts';
import { sandbox, scratchFolder } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { startHolder } from '../support/programs.ts';

const ALICE = 60_001;

afterEach(() => vi.unstubAllEnvs());

test('a home that no shell has expanded is the home', () => {
  for (const home of ['~', '$HOME', `\${HOME}`])
    expect(storePath({ DUMPTOP_DIR: `${home}/images`, HOME: '/h' })).toBe('/h/images');
  for (const HOME of ['', 'relative', undefined])
    expect(storePath({ DUMPTOP_DIR: '~/images', HOME })).toBe(join(userInfo().homedir, 'images'));
  expect(() => storePath({ DUMPTOP_DIR: '~alice/images' })).toThrow(/absolute path/);
});

describe.skipIf(lacks('the place of the store', 'gcc', 'ptrace'))('a store under the working folder', () => {
  test('is named in one warning, and one that a release made in ./~ is still restored from', async () => {
    const { run, folder } = sandbox();
    const holder = await startHolder(2);
    const results = [
      await run(['dump', holder.pid], { env: { DUMPTOP_DIR: './~/images' } }),
      await run(['restore', holder.pid], { env: { DUMPTOP_DIR: '~/images', HOME: join(folder, 'home') } }),
    ];
    for (const { exitCode, stderr } of results)
      expect([exitCode, String(stderr).split('\n')]).toEqual([0, [expect.stringContaining(`${folder}/~/images`)]]);
    expect(await holder.ask()).toBe('whole');
  });
});

describe.skipIf(lacks('sudo -E', 'root'))("root, with a user's environment", () => {
  function usersHome() {
    const home = scratchFolder();
    chownSync(home, ALICE, ALICE);
    return home;
  }

  test('makes no store in their home, and goes on with one that a release made there', () => {
    const HOME = usersHome();
    const env = { HOME, XDG_STATE_HOME: join(HOME, '.local/state') };
    expect(storePath(env)).toBe('/var/lib/dumptop');
    expect(storePath({ HOME, DUMPTOP_DIR: '~/images' })).toBe(join(userInfo().homedir, 'images'));
    mkdirSync(env.XDG_STATE_HOME, { recursive: true });
    expect(storePath(env)).toBe('/var/lib/dumptop');
    mkdirSync(join(env.XDG_STATE_HOME, 'dumptop'));
    expect(storePath(env)).toBe(join(env.XDG_STATE_HOME, 'dumptop'));
  });

  test("saves no settings there, even below a folder of root's", () => {
    const config = join(usersHome(), '.config');
    mkdirSync(config);
    vi.stubEnv('XDG_CONFIG_HOME', config);
    saveSettings(DEFAULT_SETTINGS);
    expect(readdirSync(config)).toEqual([]);
  });
});

test.each([
  ['{"isTree": true}', 0, true],
  ['\uFEFF{"isTree": true, "fromALaterVersion": 1}\r\n', 0, true],
  ['{"isTree": true, "sortBy": 3}', 1, true],
  ['{"isTree": true, "sortBy": "RSS "}', 1, true],
  ['{"isTree": tr', 1, false],
  ['[]', 1, false],
  ['null', 1, false],
])('the settings %j give %i warnings that name the file', (text, count, isTree) => {
  const config = scratchFolder();
  const file = join(config, 'dumptop/screen.json');
  const warnings = [];
  onWarning((message) => message.includes(config) && warnings.push(message));
  vi.stubEnv('XDG_CONFIG_HOME', config);
  expect([loadSettings(), warnings]).toEqual([DEFAULT_SETTINGS, []]);
  mkdirSync(join(config, 'dumptop'));
  writeFileSync(file, text);
  loadSettings();
  expect(loadSettings()).toEqual({ ...DEFAULT_SETTINGS, isTree });
  expect(warnings).toEqual(Array(count).fill(expect.stringContaining(file)));
});
