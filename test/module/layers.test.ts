// No files of kmod/ call each other in a ring: each uses only those that Kbuild lists after it.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { buildModule, findKernel, MODULE_SOURCE, moduleSources } from '../guest/kernel.ts';
import { FIRST_BOOT_MS, lacksGuest } from '../guest/use.ts';

async function symbols(object: string, ...options: string[]) {
  const { stdout } = await execa('nm', ['--format=just-symbols', '--extern-only', ...options, object]);
  return stdout.split('\n').filter(Boolean);
}

test.skipIf(lacksGuest())(
  "each of the module's objects uses only symbols of later ones",
  async () => {
    const folder = dirname(await buildModule(await findKernel('6.12')));
    const kbuild = readFileSync(join(MODULE_SOURCE, 'Kbuild'), 'utf8');
    const objects = [...kbuild.matchAll(/^dump-(?:y|\$\(CONFIG_X86_64\)) [:+]= (.*)/gm)].flatMap(([, list = '']) =>
      list.split(' '),
    );
    const sources = moduleSources().filter((source) => source.endsWith('.c') && !source.endsWith('/arm64.c'));
    expect(objects).toHaveLength(sources.length);

    const earlier = new Map<string, string>();
    const upward: string[] = [];
    for (const object of objects) {
      for (const symbol of await symbols(join(folder, object), '--undefined-only')) {
        if (earlier.has(symbol)) upward.push(`${object} uses ${symbol} of ${earlier.get(symbol)}`);
      }
      for (const symbol of await symbols(join(folder, object), '--defined-only')) earlier.set(symbol, object);
    }
    expect(earlier.get('dump_thread_wait')).toBe('wait.o');
    expect(upward).toEqual([]);
  },
  FIRST_BOOT_MS,
);
