// Does what docs/guides/walk-through.md says, and expects what it shows.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DUMPTOP, ROOT, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { start } from '../support/programs.ts';
import { openTerminal } from '../support/screen.ts';

const PAGE = readFileSync(join(ROOT, 'docs/guides/walk-through.md'), 'utf8');
const BLOCKS = [...PAGE.matchAll(/^```(\w+)\n(.*?)^```$/gms)];
const KEYS = [...PAGE.matchAll(/^\| `(.)` .*\| `(.*)` +\|$/gm)];
const PID_ON_PAGE = '26632';
/** A reader would try these again, if the job had not got that far. */
const ONLY_LOOKS = /^(cat|tail|dumptop list) /;

/** Takes out what differs between runs. A size still has to be a few KiB, or about 300 MiB, as on the page. */
function generalize(text: string, pid: string) {
  return text
    .replace(/\/\S+\.dump\b/g, 'IMAGE')
    .replace(/^ *(\d+) +\S+ /gm, '$1 USER ')
    .replace(/\/\S+\/python3[\d.]*/g, 'python3')
    .replace(RegExp(`\\b${pid}\\b`, 'g'), 'JOB')
    .replace(/\b(29\d|3[0-3]\d)(M| MiB)/g, 'LARGE')
    .replace(/\b\d+\b(?! MiB)|\b\d+(?=K)/g, 'N')
    .replace(/ +/g, ' ')
    .trim();
}

function openShell({ folder, env }: ReturnType<typeof sandbox>) {
  writeFileSync(join(folder, 'dumptop'), `#!/bin/sh\nexec '${process.execPath}' '${DUMPTOP}' "$@"\n`, { mode: 0o755 });
  const PATH = `${folder}:${process.env.PATH}`;
  const shell = start('bash', [], { cwd: folder, env: { ...process.env, ...env, PATH } });
  const run = async (command: string) => {
    const lines = [await shell.ask(`${command}\necho ended: $?`)];
    while (!lines.at(-1)?.startsWith('ended: ')) lines.push(await shell.nextLine());
    expect(lines.pop(), command).toBe('ended: 0');
    return lines.join('\n');
  };
  return { run, PATH };
}

test.skipIf(lacks('the walk-through', 'python3', 'tmux', 'ptrace'))('the walk-through goes as shown', async () => {
  const box = sandbox();
  const { run, PATH } = openShell(box);
  const job = () => run('echo "$JOB"').then((pid) => pid || 'none');

  async function type(command: string, shown: string) {
    const output = async () => generalize(await run(command), await job());
    const wanted = generalize(shown, PID_ON_PAGE);
    if (ONLY_LOOKS.test(command)) await expect.poll(output, { interval: 200, message: command }).toBe(wanted);
    else expect(await output(), command).toBe(wanted);
  }

  async function pressKeys(command: string) {
    const JOB = await job();
    const screen = openTerminal(['sh', '-c', `${command}\necho "ended with $?"`], { box, env: { JOB, PATH } });
    await screen.shows('job.py');
    for (const [, key, says] of KEYS) {
      screen.press(key);
      await screen.shows(says.replace(PID_ON_PAGE, JOB));
    }
    screen.press('q');
    await screen.shows('ended with 0');
  }

  const steps = {
    python: async (text: string) => writeFileSync(join(box.folder, 'job.py'), text),
    sh: pressKeys,
    async console(text: string) {
      for (const [, command, shown] of text.matchAll(/^\$ (.*)\n((?:[^$].*\n)*)/gm)) await type(command, shown);
    },
  };
  for (const [, language, text] of BLOCKS) await steps[language](text);
  expect([new Set(BLOCKS.map(([, language]) => language)).size, KEYS.length]).toEqual([3, 3]);
  expect(readdirSync(box.store).filter((name) => name.endsWith('.dump'))).toEqual([]);
});
