import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { buildProgram } from '../../src/cli/program.ts';
import { ROOT, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { openTerminal } from '../support/screen.ts';

describe.skipIf(lacks('the man page', 'man-db'))('the man page', () => {
  test('renders without a warning, and has every command, flag and exit code', async () => {
    const env = { MANWIDTH: '200', LC_ALL: 'C.UTF-8' };
    const { stdout, stderr } = await execa('man', ['--warnings=w', '-l', join(ROOT, 'dist/dumptop.1')], { env });
    expect(stderr).toBe('');
    const program = buildProgram();
    const commands = program
      .createHelp()
      .visibleCommands(program)
      .filter(({ parent }) => parent);
    expect(program.commands.filter((one) => !commands.includes(one)).map((one) => one.name())).toEqual([
      'serve-one',
      'keep-room',
      'ask-jupyter',
    ]);
    for (const command of commands) {
      expect(stdout).toContain(`dumptop ${command.name()} `);
      for (const { flags } of command.options.filter(({ hidden }) => !hidden)) expect(stdout).toContain(flags);
    }
    expect(stdout).toMatch(/dumptop restore 740 --pipe 'ssh[\s\S]*KEYS[\s\S]*EXIT STATUS[\s\S]*130 +cancelled/);
  });
});

const SHELLS = {
  bash: [['bash', '--norc'], 'source ./script'],
  zsh: [['zsh', '-f'], 'autoload compinit; compinit -u -D; source ./script'],
  'zsh, from fpath': [['zsh', '-f'], 'cp script _dumptop; fpath+=$PWD; autoload compinit; compinit -u -D'],
  fish: [['fish', '--no-config', '-C', 'set fish_autosuggestion_enabled 0'], 'function dumptop; end; source script'],
};

describe.skipIf(lacks('completions', 'tmux', 'zsh', 'fish')).each(Object.entries(SHELLS))(
  'in %s',
  (_, [command, setup]) => {
    test('Tab completes commands, flags, choices and files', async () => {
      const box = sandbox();
      writeFileSync(join(box.folder, 'script'), `${(await box.run(['completions', command[0]])).stdout}\n`);
      writeFileSync(join(box.folder, 'my image.dump'), '');
      const shell = openTerminal(command, { box, width: 200 });
      shell.type(`${setup}; expr 6000 + 6\r`);
      await shell.shows('6006');
      for (const [typed, completed] of [
        ['rest', 'restore'],
        ['--reado', '--readonly'],
        ['--engine pt', '--engine ptrace'],
        ['list -s fre', 'list -s frees'],
        ['dump 1 --toge', 'dump 1 --together'],
        ['dump --compress z', 'dump --compress zstd'],
        ['dump --compress=n', 'dump --compress=none'],
        ['restore -i my', 'restore -i my\\ image.dump'],
        ['inspect my', 'inspect my\\ image.dump'],
        ['watch --user nobod', 'watch --user nobody'],
        ['completions f', 'completions fish'],
      ]) {
        shell.type(`\x15dumptop ${typed}\t`);
        await shell.shows(`dumptop ${completed}`);
      }
    });
  },
);
