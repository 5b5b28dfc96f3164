import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { execa } from 'execa';
import { cached } from './cache.ts';
import type { Kernel } from './kernel.ts';

const DRIVERS = 'virtio_pci virtio_blk virtio_console 9pnet_virtio 9p crc32c_generic ext4 overlay'.split(' ');

/** The contents of the drivers and of what they depend on, in loading order. */
async function collectDrivers(kernel: Kernel) {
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
  for (const name of DRIVERS) await add(name);
  return [...ordered.values()];
}

export async function buildInitramfs(kernel: Kernel) {
  const init = join(import.meta.dirname, 'init.sh');
  const agent = join(import.meta.dirname, 'agent.c');
  const folder = await cached(`initramfs-${kernel.release}`, [init, agent, import.meta.filename], async (draft) => {
    const tree = join(draft, 'tree');
    mkdirSync(join(tree, 'drivers'), { recursive: true });
    copyFileSync('/bin/busybox', join(tree, 'busybox'));
    copyFileSync(init, join(tree, 'init'));
    await execa('gcc', ['-O2', '-Wall', '-static', '-o', join(tree, 'agent'), agent]);
    for (const [index, bytes] of (await collectDrivers(kernel)).entries()) {
      writeFileSync(join(tree, 'drivers', `${100 + index}.ko`), bytes);
    }
    await execa('sh', ['-c', 'chmod +x init && find . | busybox cpio -o -H newc > ../initramfs'], { cwd: tree });
    rmSync(tree, { recursive: true });
  });
  return join(folder, 'initramfs');
}
