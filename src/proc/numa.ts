// The machine's NUMA nodes, and which of them a process may take memory from.
import { PAGE_BYTES } from './page.ts';
import { bytesField, field, readText } from './read.ts';

const NODES = '/sys/devices/system/node';
/** More than the kernel keeps back by default, for where /proc/zoneinfo is hidden. */
const UNKNOWN_RESERVE_SHARE = 0.05;

/** Rising. */
export type Nodes = readonly number[];

/** One line of /proc/PID/numa_maps. */
export interface Placement {
  readonly start: number;
  /** The area's own, or else its thread's, in the kernel's words. */
  readonly policy: string;
  readonly anonPages: number;
}

/** `0-2,5` */
export function parseNodes(list: string): Nodes {
  return [...list.matchAll(/(\d{1,4})(?:-(\d{1,4}))?/g)].flatMap(([, first, last = first]) =>
    Array.from({ length: Number(last) - Number(first) + 1 }, (_, index) => Number(first) + index),
  );
}

/** Those that have memory. None where /sys doesn't say. */
export function listNodes(): Nodes {
  return parseNodes(readText(`${NODES}/has_memory`) ?? '');
}

/** What the cpuset of a thread leaves of `all`. */
export function readAllowedNodes(id: number | 'self', all: Nodes): Nodes {
  return narrow(all, parseNodes(field(readText(`/proc/${id}/status`) ?? '', 'Mems_allowed_list') ?? ''));
}

/** The kernel passes over a choice that would leave no node. */
function narrow(allowed: Nodes, chosen: Nodes): Nodes {
  const common = allowed.filter((node) => chosen.includes(node));
  return common.length > 0 ? common : allowed;
}

/** The nodes that a policy leaves. Only `bind` confines: the others fall back to any node. */
export function applyPolicy(policy: string, allowed: Nodes): Nodes {
  return policy.startsWith('bind') ? narrow(allowed, parseNodes(policy)) : allowed;
}

/**
 * `7f2c4e600000 bind=static:0-1 anon=512 dirty=512 N1=512`. Spaces and `=` in a file's name are escaped. Reserved huge
 * pages are left out, since they have a pool of their own.
 */
export function parsePlacements(text: string): Placement[] {
  const lines = [...text.matchAll(/^([0-9a-f]+) (\S+)([^\n]*)/gm)].filter(([line]) => !/ huge( |$)/.test(line));
  return lines.map(([, start = '', policy = '', rest = '']) => ({
    start: Number.parseInt(start, 16),
    policy,
    anonPages: Number(/ anon=(\d+)/.exec(rest)?.[1] ?? 0),
  }));
}

/** The kernel walks the page tables for this, so it is slow for a large process that is not dumped. */
export function readPlacements(id: number | 'self'): Placement[] {
  return parsePlacements(readText(`/proc/${id}/numa_maps`) ?? '');
}

/** For each node, the free pages that no process can have: `totalreserve_pages` in mm/page_alloc.c. */
export function parseReservedPages(zoneinfo: string): Map<number, number> {
  const reserved = new Map<number, number>();
  for (const zone of zoneinfo.split(/^Node /m).slice(1)) {
    const figure = (name: string): number => Number(new RegExp(`^ +${name} +(\\d+)`, 'm').exec(zone)?.[1] ?? 0);
    const protection = (/protection: \((.*)\)/.exec(zone)?.[1] ?? '0').split(',').map(Number);
    const node = Number.parseInt(zone, 10);
    const pages = Math.min(figure('managed'), figure('high') + Math.max(...protection));
    reserved.set(node, (reserved.get(node) ?? 0) + pages);
  }
  return reserved;
}

function readFigures(node: number): (name: string) => number {
  const text = (readText(`${NODES}/node${node}/meminfo`) ?? '').replace(/^Node \d+ /gm, '');
  return (name) => bytesField(text, name);
}

/** What the kernel and its drivers use on a node: all that is neither free, nor a process's, nor a cached file. */
export function readKernelBytes(node: number): number {
  const bytesOf = readFigures(node);
  return bytesOf('MemTotal') - bytesOf('MemFree') - bytesOf('Active') - bytesOf('Inactive') - bytesOf('Unevictable');
}

let reservedPages: Map<number, number> | undefined;

/** As `si_mem_available` in mm/show_mem.c works out MemAvailable for the whole machine. */
export function readNodeRoom(nodes: Nodes): { totalBytes: number; availableBytes: number } {
  reservedPages ??= parseReservedPages(readText('/proc/zoneinfo') ?? '');
  const room = { totalBytes: 0, availableBytes: 0 };
  for (const node of nodes) {
    const bytesOf = readFigures(node);
    const pages = reservedPages.get(node);
    const reservedBytes = pages === undefined ? UNKNOWN_RESERVE_SHARE * bytesOf('MemTotal') : pages * PAGE_BYTES;
    const spare = (bytes: number): number => bytes - Math.min(bytes / 2, reservedBytes);
    const cacheBytes = spare(bytesOf('Active(file)') + bytesOf('Inactive(file)')) + spare(bytesOf('KReclaimable'));
    room.totalBytes += bytesOf('MemTotal');
    room.availableBytes += Math.floor(Math.max(0, bytesOf('MemFree') - reservedBytes + cacheBytes));
  }
  return room;
}
