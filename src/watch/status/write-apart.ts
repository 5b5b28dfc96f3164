// Writing to a disk that may hang. A thread would not do: each child that the watcher starts closes its copy of every
// open file, on NFS or FUSE that waits for the server, and the watcher waits until the child has started.
import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { toFailure } from '../../errors.ts';

const MAX_COMPLAINT = 8192;

/** Runs a fixed script of `sh`, which is given all else in variables and as input. It keeps no process from ending. */
export function writeApart(script: string, variables: Record<string, string>, input: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const env = { ...variables, PATH: `/usr/bin:/bin:${process.env.PATH ?? '/sbin'}`, LC_ALL: 'C' };
    // Ctrl-C is for the watcher, which has its last lines still to write.
    const child = spawn('/bin/sh', ['-c', script], {
      cwd: '/',
      env,
      detached: true,
      stdio: ['pipe', 'ignore', 'pipe'],
    });
    let complaint = '';
    child.on('error', (error) => reject(toFailure(error)));
    child.on('close', (code, signal) => {
      const [first = ''] = complaint.split('\n');
      // The last part of `sh: 1: cannot create FILE: No space left on device`.
      const cause = first.split(': ').at(-1)?.toLowerCase() || `its writer ended with ${signal ?? code}`;
      if (code === 0) resolve();
      else reject(new Error(cause));
    });
    child.stderr?.on('data', (chunk) => {
      complaint = `${complaint}${chunk}`.slice(0, MAX_COMPLAINT);
    });
    child.stdin?.on('error', () => {}).end(input);
    child.unref();
    for (const stream of [child.stdin, child.stderr]) (stream as Socket | null)?.unref();
  });
}
