import { copyFileSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { compilerFor, unpackArm64System } from './arm64.ts';
import { cached } from './cache.ts';
import { collectDrivers } from './drivers.ts';
import type { Kernel } from './kernel.ts';

const DRIVERS = 'virtio_pci virtio_blk virtio_console 9pnet_virtio 9p crc32c_generic ext4 overlay'.split(' ');

export async function buildInitramfs(kernel: Kernel) {
  const init = join(import.meta.dirname, 'init.sh');
  const agent = join(import.meta.dirname, 'agent.c');
  const folder = await cached(`initramfs-${kernel.release}`, [init, agent, import.meta.filename], async (draft) => {
    const tree = join(draft, 'tree');
    mkdirSync(join(tree, 'drivers'), { recursive: true });
    const usr = kernel.architecture === 'arm64' ? await unpackArm64System() : '/usr';
    copyFileSync(join(usr, 'bin/busybox'), join(tree, 'busybox'));
    copyFileSync(init, join(tree, 'init'));
    await execa(compilerFor(kernel.architecture), ['-O2', '-Wall', '-static', '-o', join(tree, 'agent'), agent]);
    for (const [index, bytes] of (await collectDrivers(kernel, DRIVERS)).entries()) {
      writeFileSync(join(tree, 'drivers', `${100 + index}.ko`), bytes);
    }
    await execa('sh', ['-c', 'chmod +x init && find . | busybox cpio -o -H newc > ../initramfs'], { cwd: tree });
    rmSync(tree, { recursive: true });
  });
  return join(folder, 'initramfs');
}
