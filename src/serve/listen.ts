// The service's socket: the one that systemd hands over, or one of its own.
import { once } from 'node:events';
import { lstatSync, rmSync } from 'node:fs';
import { connect, type Server } from 'node:net';
import { resolve } from 'node:path';
import { errorCode, Failure, toFailure } from '../errors.ts';

const FIRST_HANDED_FD = 3;
/** Node would cut a longer one short, and listen somewhere else. */
const MAX_PATH_BYTES = 107;

/** As sd_listen_fds(3). */
function takeHandedSocket(): number | undefined {
  const { LISTEN_PID, LISTEN_FDS } = process.env;
  for (const name of ['LISTEN_PID', 'LISTEN_FDS', 'LISTEN_FDNAMES']) delete process.env[name];
  if (LISTEN_PID !== String(process.pid)) return undefined;
  if (LISTEN_FDS !== '1') throw new Failure('usage', `expected one socket from systemd, got ${LISTEN_FDS}`);
  return FIRST_HANDED_FD;
}

/** A service that was killed leaves its socket behind. */
async function removeIfDead(path: string): Promise<void> {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (!stats) return;
  if (!stats.isSocket())
    throw new Failure('refused', `${path} exists, and is not a socket`, 'Name another with --socket.');
  const probe = connect(path);
  const error = await once(probe, 'connect').catch((failure: unknown) => failure);
  probe.destroy();
  if (errorCode(error) !== 'ECONNREFUSED') throw new Failure('refused', `a service listens at ${path} already`);
  rmSync(path);
}

/** Returns where it listens, for a person. */
export async function listen(server: Server, named: string): Promise<string> {
  const fd = takeHandedSocket();
  const path = resolve(named);
  if (fd === undefined) {
    if (Buffer.byteLength(path) > MAX_PATH_BYTES)
      throw new Failure('usage', `expected a socket's path of at most ${MAX_PATH_BYTES} bytes, got ${path}`);
    await removeIfDead(path);
  }
  const place = fd === undefined ? path : "systemd's socket";
  try {
    await once(server.listen(fd === undefined ? { path, readableAll: true, writableAll: true } : { fd }), 'listening');
  } catch (error) {
    throw new Failure(toFailure(error).kind, `cannot listen on ${place} (${errorCode(error)})`);
  }
  if (typeof server.address() === 'object' && server.address() !== null) {
    server.close();
    throw new Failure('usage', 'expected a Unix socket from systemd, since only that says who asks');
  }
  return place;
}
