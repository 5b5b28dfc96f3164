import { expect, test } from 'vitest';
import type { Lab } from '../lab.ts';

const RMMOD = 'busybox rmmod dump';
const MOUNT = 'mount -t dumpfs dumpfs /proc/dump';
const LOAD = `busybox insmod /run/dump.ko; ${MOUNT}`;

export function unloading(lab: Lab) {
  test('it stays while it is mounted or holds a process, and a new mount finds that process', async () => {
    const script = `p=$(subject plain); error ${RMMOD}; dump $p; umount /proc/dump; error ${RMMOD}
      ${MOUNT}; restore $p; ask $p`;
    const inUse = 'Resource temporarily unavailable';
    expect(await lab.lines(script)).toEqual([inUse, inUse, 'whole']);
  });

  test('rmmod may race with the last thread to leave it', async () => {
    const script = `for i in {1..5}; do
        p=$(subject waiters 1); dump $p; exec 3> /proc/dump/$p; umount -l /proc/dump
        (exec 3>&-; until ${RMMOD}; do :; done) &
        if ((i % 2)); then cat $p.dump >&3; is whole ask $p; else kill -9 $p; fi
        exec 3>&-; wait; [ ! -e /proc/dump ]; [ ! -e /proc/dumps ]; ${LOAD}
      done; echo done`;
    expect(await lab.lines(script)).toEqual(['done']);
  });

  test('the slabs are intact: a fault would show in the kernel log', async () => {
    const script = `for cache in /sys/kernel/slab/kmalloc-*; do echo 1 > $cache/validate; done; echo done`;
    expect(await lab.lines(script)).toEqual(['done']);
  });
}
