// An image must never be where only the dumped process could serve it, and a held process answers nothing.
import { readlinkSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { Failure } from '../../errors.ts';
import { readMounts } from '../../proc/mounts.ts';
import { field, listNumbers, readText, unlessGone } from '../../proc/read.ts';
import { findLiveThread } from '../../proc/stat.ts';
import { inheritedFd } from '../../store/inlet.ts';
import { isFuse, isRemote, type Layer, readLayers } from '../../store/layers.ts';
import { describePrivateTmp } from '../../store/private-tmp.ts';
import type { Probe } from '../../store/remote.ts';
import { storePath } from '../../store/store.ts';
import { warnOnce } from '../../sys/warnings.ts';

const ANSWER_MS = 5000;
/** 10:229, as `stat` packs it. */
const FUSE_DEVICE = (10 << 8) | 229;
const MINOR_BITS = 20;
const REMEDY = 'Keep the image, the store (DUMPTOP_DIR) and any log on another file system.';

/** Each FUSE connection that a process has open, by its device. Before Linux 6.16 the kernel doesn't say which. */
function listFuseConnections(pid: number): string[] {
  const folder = `/proc/${findLiveThread(pid) ?? pid}`;
  return listNumbers(`${folder}/fd`).flatMap((fd) => {
    const link = `${folder}/fd/${fd}`;
    // Any other file may be on a mount that hangs. A device under another name is left to the probe.
    const isFuseDevice = unlessGone(() => readlinkSync(link).includes('/fuse') && statSync(link).rdev === FUSE_DEVICE);
    if (!isFuseDevice) return [];
    const device = Number(field(readText(`${folder}/fdinfo/${fd}`) ?? '', 'fuse_connection'));
    return Number.isNaN(device) ? 'unknown' : `${device >>> MINOR_BITS}:${device % 2 ** MINOR_BITS}`;
  });
}

function remoteLayersOf(paths: readonly string[]): Layer[] {
  const mounts = readMounts('self');
  const layers = paths.flatMap((path) => readLayers(path, mounts)).filter(isRemote);
  // A path that does not exist yet can be answered from the kernel's cache, but the mount's own figures can't.
  return [
    ...new Map(layers.map((layer) => [layer.mount?.id, { ...layer, path: layer.mount?.point ?? layer.path }])).values(),
  ];
}

function listPlaces(output: string | undefined): string[] {
  const fd = output === undefined ? undefined : inheritedFd(output, 1);
  const files = [1, 2, fd ?? 1].flatMap((one) => unlessGone(() => readlinkSync(`/proc/self/fd/${one}`)) ?? []);
  return [
    storePath(),
    ...(output !== undefined && fd === undefined ? [output] : []),
    ...files.filter((file) => file.startsWith('/')),
  ];
}

function resolveExisting(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return path === dirname(path) ? path : join(resolveExisting(dirname(path)), basename(path));
  }
}

async function findSilent(probe: Probe, layers: readonly Layer[], signal: AbortSignal): Promise<Layer | undefined> {
  for (const layer of layers) if ((await probe.next(ANSWER_MS, signal)) === 'silent') return layer;
  return undefined;
}

/** The servers that a dump will write through, if any. */
export class PlaceCheck implements Disposable {
  private constructor(
    private readonly layers: readonly Layer[],
    private readonly signal: AbortSignal,
    private readonly probe?: Probe,
  ) {}

  /** Refuses a place that is silent already. Nothing is held yet. */
  static async open(output: string | undefined, signal: AbortSignal): Promise<PlaceCheck> {
    const places = listPlaces(output);
    const privateTmp = describePrivateTmp([output ?? storePath()]);
    if (privateTmp) warnOnce(privateTmp);
    const inSight = remoteLayersOf(places);
    if (inSight.length === 0) return new PlaceCheck([], signal);
    const { Probe } = await import('../../store/remote.ts');
    using first = new Probe(inSight.map(({ path }) => path));
    const silent = await findSilent(first, inSight, signal);
    if (silent) throw new Failure('failed', `${silent.path} is unreachable: its file system does not answer`, REMEDY);
    // Only now can the links on those mounts be followed.
    const layers = remoteLayersOf([...places, ...places.map(resolveExisting)]);
    // Started early, since starting a program closes its copies of our files, and closing one can wait for its server.
    return new PlaceCheck(layers, signal, new Probe(layers.map(({ path }) => path)));
  }

  /** Refuses a FUSE server, before it is held. */
  checkNotServedBy(pid: number): void {
    const mounts = this.layers.filter(isFuse);
    const connections = mounts.length > 0 ? listFuseConnections(pid) : [];
    const own = mounts.find(({ mount }) => connections.includes(mount?.device ?? ''));
    const layer = own ?? (connections.includes('unknown') ? mounts[0] : undefined);
    if (!layer) return;
    throw new Failure(
      'refused',
      `it ${own ? 'serves' : 'is a FUSE server, and may serve'} ${layer.path}, which could not be reached while it is dumped`,
      REMEDY,
    );
  }

  /** With all the processes held. It finds a server's helpers, such as the ssh under sshfs. */
  async checkAnswers(): Promise<void> {
    const silent = this.probe && (await findSilent(this.probe, this.layers, this.signal));
    if (silent) throw new Failure('refused', `${silent.path} does not answer while the process is held`, REMEDY);
  }

  [Symbol.dispose](): void {
    this.probe?.[Symbol.dispose]();
  }
}
