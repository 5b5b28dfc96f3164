import { spawn } from 'node:child_process';
import { truncateSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { unpackArm64System } from './arm64.ts';
import { buildInitramfs } from './initramfs.ts';
import type { Kernel } from './kernel.ts';

export interface Hardware {
  readonly memoryMiB?: number;
  /** The size of each NUMA node, in place of `memoryMiB`. The CPUs are all in node 0. */
  readonly nodesMiB?: readonly number[];
  readonly swapMiB?: number;
  readonly diskMiB?: number;
  /** Without it, the disk is as fast as the host's memory. */
  readonly diskSpeed?: { readonly mibPerSecond: number; readonly operationsPerSecond: number };
  readonly cpus?: number;
  /** As QEMU's -cpu takes it. */
  readonly cpuModel?: string;
  /** For an arm64 CPU that can have them. */
  readonly memoryTags?: boolean;
  /**
   * While the guest works, its clock goes by the instructions that it has run, a thousand million to the second. The
   * product's time limits then hold however slow the host is. It needs `cpus: 1`.
   */
  readonly hasOwnPace?: boolean;
  /** Further words for the kernel's command line. */
  readonly bootArguments?: string;
}

/** Emulated CPUs spin while they wait for each other, so two guests on few cores are far faster with one each. */
const DEFAULT_CPUS = Number(process.env.DUMPTOP_TEST_GUEST_CPUS ?? (availableParallelism() >= 4 ? 2 : 1));

const MACHINES = {
  amd64: {
    command: ['qemu-system-x86_64'],
    cpuModel: 'Westmere',
    // Without a source of random numbers, the first program that needs some waits while the kernel gathers them.
    cpuFeatures: ',+rdrand',
    // On a busy host the timer check fails, and the clock would be judged unstable. init.sh starts the further
    // CPUs, because one can crash on QEMU's stale translation of the code that a booting kernel patches.
    bootArguments: async () => 'console=ttyS0 no_timer_check tsc=reliable maxcpus=1',
  },
  arm64: {
    command: ['qemu-system-aarch64', '-M', 'virt'],
    // The Raspberry Pi 5's, which has all three page sizes.
    cpuModel: 'cortex-a76',
    cpuFeatures: '',
    bootArguments: async () => `console=ttyAMA0 usr="${await unpackArm64System()}"`,
  },
};

function drive(path: string, mebibytes: number, speed?: Hardware['diskSpeed']) {
  const limits = speed
    ? `,throttling.bps-total=${speed.mibPerSecond * 2 ** 20},throttling.iops-total=${speed.operationsPerSecond}`
    : '';
  writeFileSync(path, '');
  truncateSync(path, mebibytes * 2 ** 20);
  return ['-drive', `file=${path},format=raw,if=virtio,cache=unsafe${limits}`];
}

function numaNode(id: number, mebibytes: number, cpus: number) {
  const node = `node,nodeid=${id},memdev=node${id}${id === 0 ? `,cpus=0-${cpus - 1}` : ''}`;
  return ['-object', `memory-backend-ram,id=node${id},size=${mebibytes}M`, '-numa', node];
}

/** The agent's port is QEMU's stdin and stdout. The disks and `console` are made in `folder`. */
export async function startQemu(kernel: Kernel, folder: string, hardware: Hardware) {
  const machine = MACHINES[kernel.architecture];
  const {
    nodesMiB = [],
    memoryMiB = nodesMiB.reduce((sum, mebibytes) => sum + mebibytes, 0) || 1024,
    swapMiB = 0,
    diskMiB = 4096,
    cpus = DEFAULT_CPUS,
    cpuModel = machine.cpuModel,
    bootArguments = '',
  } = hardware;
  const disk = drive(join(folder, 'disk'), diskMiB, hardware.diskSpeed);
  await execa('/sbin/mke2fs', ['-q', '-t', 'ext4', '-b', '4096', '-m', '0', join(folder, 'disk')]);
  const options = [
    ['-nodefaults', '-no-reboot', '-display', 'none', '-nic', 'none'],
    hardware.memoryTags ? ['-M', 'mte=on'] : [],
    ['-accel', 'tcg', '-cpu', cpuModel + machine.cpuFeatures, '-smp', `${cpus}`, '-m', `${memoryMiB}`],
    hardware.hasOwnPace ? ['-icount', 'shift=0,sleep=on'] : [],
    nodesMiB.flatMap((mebibytes, id) => numaNode(id, mebibytes, cpus)),
    ['-kernel', kernel.image, '-initrd', await buildInitramfs(kernel)],
    ['-append', `${await machine.bootArguments()} loglevel=5 panic=-1 mitigations=off ${bootArguments}`],
    ['-serial', `file:${join(folder, 'console')}`],
    ['-device', 'virtio-serial', '-chardev', 'stdio,id=agent,signal=off', '-device', 'virtserialport,chardev=agent'],
    ['-virtfs', 'local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap'],
    disk,
    swapMiB > 0 ? drive(join(folder, 'swap'), swapMiB) : [],
  ];
  // QEMU dies with this process, however that ends.
  return spawn('setpriv', ['--pdeathsig', 'KILL', ...machine.command, ...options.flat()]);
}
