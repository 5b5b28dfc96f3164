// A /tmp or /var/tmp that only one service or session sees, as systemd's PrivateTmp= makes.
import { type Mount, readMounts } from '../proc/mounts.ts';
import { readLayers } from './layers.ts';

function isPrivateTmp({ root, point, device }: Mount): boolean {
  if (/\/systemd-private-[^/]+\/tmp(\/|$)/.test(root)) return true;
  const initsMounts = point === '/tmp' || point === '/var/tmp' ? readMounts(1) : [];
  return initsMounts.length > 0 && !initsMounts.some((mount) => mount.device === device && mount.root === root);
}

/** Why images would not last at one of these paths, if they would not. The paths need not exist. */
export function describePrivateTmp(paths: readonly string[]): string | undefined {
  const mounts = readMounts('self');
  for (const path of paths) {
    const layer = readLayers(path, mounts).find(({ mount, holdsData }) => holdsData && mount && isPrivateTmp(mount));
    if (layer)
      return `${path} is in a private ${layer.mount?.point}, as PrivateTmp= makes: no other program sees it, and it is emptied when the service stops`;
  }
  return undefined;
}
