// A /tmp or /var/tmp that only one service or session sees, as systemd's PrivateTmp= makes.
import { join, relative } from 'node:path';
import { type Mount, readMounts } from '../proc/mounts.ts';
import { readLayers } from './layers.ts';

/** A batch job, a container or a login session sets one. Its own /tmp lasts for as long as it does. */
const JOB_VARIABLES = ['SLURM_JOB_ID', 'PBS_JOBID', 'APPTAINER_CONTAINER', 'container', 'XDG_SESSION_ID'];

function isPrivateTmp({ root, point, device }: Mount): boolean {
  if (/\/systemd-private-[^/]+\/tmp(\/|$)/.test(root)) return true;
  if ((point !== '/tmp' && point !== '/var/tmp') || JOB_VARIABLES.some((name) => process.env[name])) return false;
  const initsMounts = readMounts(1);
  const isSameFolder = (mount: Mount): boolean =>
    mount.device === device && [mount.root, join(mount.root, relative(mount.point, point))].includes(root);
  return initsMounts.length > 0 && !initsMounts.some(isSameFolder);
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
