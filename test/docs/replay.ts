// Types the commands of a guide's `console` blocks into a shell, and expects the output that the guide shows.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { quote } from '../guest/quote.ts';
import { DUMPTOP, ROOT, type sandbox } from '../support/dumptop.ts';
import { MIB, start } from '../support/programs.ts';

/** A reader would try these again, if the job had not got that far. */
const ONLY_LOOKS = /^(cat|tail|grep|squeue|dumptop (list|images)|redis-cli .* ping)\b/;
/** A number, with its unit if it is a size. */
const FIGURE = /\b(\d+(?:\.\d+)?)(?: ?([KMG])(?:iB)?)?\b/g;
/** A guide's PIDs have five digits, and its longer numbers are the same in every run. */
const PID_DIGITS = 5;
/** One Python takes several MiB more than another, and a guide has up to three. */
const LEEWAY_BYTES = 20 * MIB;
/** `images` also lists what other tests have dumped, with the lines under each row. */
const OTHERS_DUMP = /\n.*\(no record\)(\n {4}[A-Z].*)*/g;

export const readGuide = (name: string) => readFileSync(join(ROOT, 'docs/guides', `${name}.md`), 'utf8');
export const listBlocks = (page: string) =>
  [...page.matchAll(/^```(\w+)\n(.*?)^```$/gms)].map(([, language, text]) => ({ language, text }));

/** Takes out the paths, the user, the time of a dump and the widths of columns. */
function generalize(text: string) {
  return (text.includes(' USER ') ? text.replace(/^ *(\d+) +\S+ /gm, '$1 USER ') : text)
    .replace(/\/\S+\.dump\b/g, 'IMAGE')
    .replace(/\/\S+\/python3[\d.]*/g, 'python3')
    .replace(/\/\S+\/job\.py/g, 'job.py')
    .replace(/Dumped at [\d :-]+ (\(.*?\)) by \S+/g, 'Dumped at TIME $1 by USER')
    .replace(/ +/g, ' ')
    .replace(/^ | $/gm, '')
    .trim();
}

const bytesOf = ([, count, unit]: RegExpExecArray) => Number(count) * 1024 ** ('KMG'.indexOf(unit) + 1);

/** `pids` leads from the guide's PIDs to this run's, and gains those that are new. */
function agrees(real: RegExpExecArray, shown: RegExpExecArray, pids: Map<string, string>) {
  if (real[2] && shown[2]) {
    return bytesOf(shown) < MIB ? bytesOf(real) < MIB : Math.abs(bytesOf(real) - bytesOf(shown)) <= LEEWAY_BYTES;
  }
  if (real[2] || shown[2] || shown[0].length > PID_DIGITS) return real[0] === shown[0];
  if (shown[0].length < PID_DIGITS || shown[0].includes('.')) return true;
  if (!pids.has(shown[0]) && ![...pids.values()].includes(real[0])) pids.set(shown[0], real[0]);
  return pids.get(shown[0]) === real[0];
}

/** The real output, with the guide's figure in the place of each figure that agrees with it. */
export function align(real: string, shown: string, pids: Map<string, string>) {
  const [text, wanted] = [generalize(real.replace(OTHERS_DUMP, '')), generalize(shown)];
  if (text.replace(FIGURE, '#') !== wanted.replace(FIGURE, '#')) return text;
  const [reals, figures] = [[...text.matchAll(FIGURE)], [...wanted.matchAll(FIGURE)]];
  const aligned = reals.map((figure, at) => (agrees(figure, figures[at], pids) ? figures[at] : figure)[0]);
  return text.replace(FIGURE, () => aligned.shift() as string);
}

/** A shell in the sandbox, which has the walk-through's job.py. `programs` gives further commands their real words. */
export function openShell({ folder, env }: ReturnType<typeof sandbox>, programs: Record<string, string[]> = {}) {
  const [job] = listBlocks(readGuide('walk-through'));
  writeFileSync(join(folder, 'job.py'), job.text);
  for (const [name, words] of Object.entries({ dumptop: [process.execPath, DUMPTOP], ...programs })) {
    writeFileSync(join(folder, name), `#!/bin/sh\nexec ${words.map(quote).join(' ')} "$@"\n`, { mode: 0o755 });
  }
  const PATH = `${folder}:${process.env.PATH}`;
  const shell = start('bash', [], { cwd: folder, env: { ...process.env, ...env, PATH } });
  const pids = new Map<string, string>();

  async function run(command: string) {
    const lines = [await shell.ask(`${command}\necho ended: $?`)];
    while (!lines.at(-1)?.startsWith('ended: ')) lines.push(await shell.nextLine());
    return { succeeds: lines.pop() === 'ended: 0', output: lines.join('\n') };
  }

  async function type(command: string, shown: string) {
    const wanted = { succeeds: !shown.startsWith('dumptop: cannot '), output: generalize(shown) };
    const attempt = async () => {
      // Lines that start with dumptop's name are from its standard error.
      const { succeeds, output } = await run(shown.includes('dumptop: ') ? `${command} 2>&1` : command);
      return { succeeds, output: align(output, shown, pids) };
    };
    if (ONLY_LOOKS.test(command)) {
      await expect.poll(attempt, { interval: 200, timeout: 60_000, message: command }).toEqual(wanted);
    } else expect(await attempt(), command).toEqual(wanted);
  }

  /** `onOther` gets the blocks that show no output, such as the commands for a real machine. */
  async function replay(name: string, onOther?: (language: string, text: string) => Promise<void>) {
    for (const { language, text } of listBlocks(readGuide(name))) {
      if (language !== 'console') await onOther?.(language, text);
      else for (const [, command, shown] of text.matchAll(/^\$ (.*)\n((?:[^$].*\n)*)/gm)) await type(command, shown);
    }
  }

  return { run, replay, PATH };
}
