// The shell for a command of the user's. It reads no start-up file: whatever one printed would become part of an image.
import { existsSync } from 'node:fs';

/** The words before `-c`. With pipefail, a failure in the middle of `gzip | ssh …` counts. */
export function shellWords(): [shell: string, ...flags: string[]] {
  return existsSync('/bin/bash') ? ['/bin/bash', '--norc', '-o', 'pipefail'] : ['/bin/sh'];
}

/** It holds for the shells that the command starts, too. Under ssh, one that finds itself the first reads ~/.bashrc. */
export function shellEnvironment(): NodeJS.ProcessEnv {
  const { BASH_ENV: _bashFile, ENV: _file, SHLVL, ...others } = process.env;
  return { ...others, SHLVL: Number(SHLVL) >= 1 ? SHLVL : '1' };
}
