// What the screen and the commands say of a dumped program.
import { describe, expect, test } from 'vitest';
import { listDescendants } from '../../src/processes/family.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks, USER } from '../support/needs.ts';
import { compile, start, startHolder } from '../support/programs.ts';
import { openScreen, openTerminal } from '../support/screen.ts';

describe.skipIf(lacks('dumped programs', 'gcc', 'tmux', 'ptrace'))('a dumped program', () => {
  test('shows the Ctrl-C that waits for it, and r asks first', async () => {
    const box = sandbox();
    const terminal = openTerminal(['bash', '-c', 'trap : INT; "$0" 8; echo "ended by $?"; read', compile('holder')]);
    await terminal.shows('ready');
    const [pid] = listDescendants([terminal.pid]);
    await box.json('dump', pid);
    const screen = await openScreen([pid], { box, width: 80, height: 24 });
    await screen.shows(/dumped +\[[\d.]+M, \d+[sm]\] holder/);
    terminal.press('C-c');
    await screen.shows(/dumped +\[SIGINT\] holder/);
    const waiting = 'SIGINT is waiting, and will end it once it is restored';
    expect((await box.run(['images'])).stdout).toContain(waiting);
    const entry = expect.objectContaining({ pid, waitingSignal: { name: 'SIGINT', fatal: true } });
    expect(await box.json('images')).toContainEqual(entry);
    screen.press('r');
    await screen.shows(`${pid} (holder): ${waiting}`);
    screen.press('n', 'k', 'Enter');
    await screen.shows(RegExp(`SIGTERM waits until[\\s\\S]*${waiting}`));
    screen.press('n', 'i');
    await screen.shows(/holder +dumped +SIGINT/);
    expect(await box.json('list', pid)).toEqual([entry]);
    screen.press('R', 'y');
    await screen.shows(/Restored[\s\S]*SIGINT\s+was\s+waiting/);
    await terminal.shows('ended by 130');
  });

  test('is said to end by restore, unless it ignores the signal', async () => {
    const [box, doomed, spared] = [sandbox(), await startHolder(), start('nohup', [compile('holder'), '8'])];
    expect(await spared.nextLine()).toBe('ready');
    await box.json('dump', doomed.pid, spared.pid);
    for (const { pid } of [doomed, spared]) process.kill(pid, 'SIGHUP');
    const { stdout, exitCode } = await box.run(['restore', doomed.pid, spared.pid]);
    expect([exitCode, ...stdout.split('\n').map((line) => line.split('back in memory')[1])]).toEqual([
      0,
      '; SIGHUP was waiting, and will end it',
      '',
    ]);
    expect([await doomed.exited, await spared.ask()]).toEqual(['SIGHUP', 'whole']);
  });

  test('keeps its command, its dumper and the label from the dialog, also as an orphan', async () => {
    const [box, holder] = [sandbox(), await startHolder()];
    const screen = await openScreen([holder.pid], { box, width: 80, height: 24 });
    screen.type('dl--after 昼 lunch\r');
    await screen.shows('Label: --after 昼 lunch');
    screen.press('y');
    await screen.shows(`Dumped ${holder.pid}`);
    holder.child.kill('SIGKILL');
    await holder.exited;
    const facts = new RegExp(
      `Command: .*/holder 8\n *Dumped at [\\d :-]+ \\(.* ago\\) by ${USER} on request\n *Label: --after 昼 lunch`,
    );
    screen.press('i');
    await screen.shows('orphaned');
    await screen.shows(facts);
    expect((await box.run(['images'])).stdout).toMatch(facts);
    const image = { commandLine: `${compile('holder')} 8`, command: null, dumpedBy: USER, cause: null };
    expect(await box.json('images')).toContainEqual(expect.objectContaining({ ...image, state: 'orphaned' }));
  });
});
