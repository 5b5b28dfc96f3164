// Asks a kernel's server what the kernel is doing. It runs in a child of the watcher, since it changes its user for good.
import { type IncomingMessage, request } from 'node:http';
import type { Socket } from 'node:net';
import { connect as connectSecurely } from 'node:tls';
import { koffi } from '../../sys/libc.ts';
import { type Answer, Vetoed } from './answers.ts';
import { connectToServer } from './connect.ts';
import { findKernel, type Kernel } from './kernel.ts';
import { becomeOwner } from './owner.ts';
import { type RuntimeFile, readRuntimeFile } from './runtime-file.ts';

/** A kernel's model has five short fields. */
const MOST_BYTES = 64 * 1024;

/** The server answers from what the kernel last told it, and sends the kernel nothing. No redirect is followed. */
function requestModel(socket: Socket, { baseUrl, token, isSecure }: RuntimeFile, id: string): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    const options = {
      path: `${baseUrl}api/kernels/${id}?no_track_activity=1`,
      headers: { host: 'localhost', ...(token && { authorization: `token ${token}` }) },
      // Who owns the socket is known, which is more than a certificate would prove.
      createConnection: () => (isSecure ? connectSecurely({ socket, rejectUnauthorized: false }) : socket),
    };
    request(options, resolve).on('error', reject).end();
  });
}

async function readState(response: IncomingMessage, id: string): Promise<Answer> {
  const { statusCode = 0 } = response;
  if ([302, 401, 403].includes(statusCode)) return 'denied';
  if (statusCode === 404) return 'unlisted';
  if (statusCode !== 200) return 'garbled';
  let text = '';
  for await (const piece of response.setEncoding('latin1')) {
    text += piece;
    if (text.length > MOST_BYTES) return 'garbled';
  }
  try {
    const { id: about, execution_state: state } = JSON.parse(text);
    if (about !== id) return 'garbled';
    return state === 'idle' || state === 'busy' ? state : 'unsettled';
  } catch {
    return 'garbled';
  }
}

async function ask(pid: number, kernel: Kernel): Promise<Answer> {
  // The owner may be unable to read the folder that dumptop is in.
  koffi();
  becomeOwner(pid, kernel.serverPid);
  const file = readRuntimeFile(kernel);
  const socket = await connectToServer(kernel.serverPid, file);
  return readState(await requestModel(socket, file, kernel.id), kernel.id);
}

export async function askServer(pid: number): Promise<Answer> {
  try {
    const kernel = findKernel(pid);
    return kernel ? await ask(pid, kernel) : 'silent';
  } catch (error) {
    return error instanceof Vetoed ? error.veto : 'silent';
  }
}
