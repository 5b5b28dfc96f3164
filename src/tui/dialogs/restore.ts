import { homedir } from 'node:os';
import { resolve } from 'node:path';
import type { Dump } from '../../operations/images.ts';
import type { Target } from '../../proc/target.ts';
import type { Process } from '../../processes/process.ts';
import type { Desk } from '../model.ts';
import { nameAll, restoreAll } from '../operations.ts';
import { Prompt } from './prompt.ts';

/** As a shell would read it. Being absolute, it can't be taken for `-` or a flag. */
export function typedPath(text: string): string {
  return resolve(text.replace(/^~(?=\/|$)/, () => homedir())) + (/.\/$/.test(text) ? '/' : '');
}

export function askForImage(desk: Desk, target: Target): void {
  desk.prompt = new Prompt(desk, {
    label: `Image of ${target.pid} (a file, or | and a command)`,
    onAccept(text) {
      const flag = text.startsWith('|') ? `--pipe=${text.slice(1)}` : `--input=${typedPath(text)}`;
      if (text !== '') void restoreAll(desk, [target], [flag]);
    },
  });
}

/** At once, unless nothing says where the image is, as after `cat /proc/dump/PID > FILE`. */
export function restoreOne(desk: Desk, target: Target, dump: Dump | undefined): void {
  if (dump?.path && !dump.isMissing) void restoreAll(desk, [target]);
  else askForImage(desk, target);
}

export function restoreChosen(desk: Desk, chosen: readonly Process[]): void {
  const dumped = chosen.filter(({ isDumped }) => isDumped);
  const [first] = dumped;
  if (!first) desk.say(`${nameAll(chosen)}: not dumped, so there is nothing to restore.`);
  else if (dumped.length === 1) restoreOne(desk, first, first.dump);
  else void restoreAll(desk, dumped);
}
