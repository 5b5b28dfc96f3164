import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { execa } from 'execa';
import type { Kernel } from './kernel.ts';

/** The contents of the drivers and of what they depend on, in loading order. */
export async function collectDrivers(kernel: Kernel, names: readonly string[]) {
  const files = readdirSync(kernel.root, { recursive: true, encoding: 'utf8' });
  const modules = files.filter((file) => /\.ko(\.xz)?$/.test(file));
  const paths = new Map(modules.map((file) => [basename(file).replace(/\..*/, ''), join(kernel.root, file)]));
  const ordered = new Map<string, Uint8Array>();
  const add = async (name: string) => {
    const path = paths.get(name);
    // A driver without a file is built in.
    if (!path || ordered.has(name)) return;
    const bytes = path.endsWith('.xz')
      ? (await execa('busybox', ['xzcat', path], { encoding: 'buffer', stripFinalNewline: false })).stdout
      : readFileSync(path);
    const [, depends = ''] = /\0depends=([^\0]*)/.exec(Buffer.from(bytes).toString('latin1')) ?? [];
    for (const dependency of depends.split(',')) await add(dependency);
    ordered.set(name, bytes);
  };
  for (const name of names) await add(name);
  return [...ordered.values()];
}
