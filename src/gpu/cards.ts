// The machine's GPUs, as the kernel lists them. Nothing here loads a library, wakes a GPU or waits for a driver.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { readText, unlessGone } from '../proc/read.ts';

const DRIVERS = { nvidia: 'NVIDIA', amdgpu: 'AMD', i915: 'Intel', xe: 'Intel' } as const;
const PCI_ADDRESS = /^[\da-f]+:[\da-f]+:[\da-f]+\.\d$/;

export type Vendor = (typeof DRIVERS)[keyof typeof DRIVERS];

export interface Card {
  readonly vendor: Vendor;
  readonly address: string;
  /** In /sys. */
  readonly folder: string;
}

export const listFolder = (path: string): string[] => unlessGone(() => readdirSync(path)) ?? [];

export function listCards(drivers = '/sys/bus/pci/drivers'): Card[] {
  return Object.entries(DRIVERS).flatMap(([driver, vendor]) =>
    listFolder(join(drivers, driver))
      .filter((name) => PCI_ADDRESS.test(name))
      .map((address) => ({ vendor, address, folder: join(drivers, driver, address) })),
  );
}

/** A container lists its host's cards in /sys, whether or not it was given any. */
export function hasNvidiaDevice(): boolean {
  return existsSync('/dev/nvidiactl');
}

export function hasGpu(): boolean {
  return hasNvidiaDevice() || listCards().some(({ vendor }) => vendor !== 'NVIDIA');
}

const readPower = ({ folder }: Card, name: string): string => readText(join(folder, 'power', name))?.trim() ?? '';

export function isAsleep(card: Card): boolean {
  return readPower(card, 'runtime_status').startsWith('suspend');
}

/** Distributions allow every card to sleep, a server's too, so only having slept shows that it does. */
export function sleepsAtTimes(card: Card): boolean {
  return readPower(card, 'control') === 'auto' && Number(readPower(card, 'runtime_suspended_time')) > 0;
}
