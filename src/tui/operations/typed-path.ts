import { homedir } from 'node:os';
import { resolve } from 'node:path';

/** As a shell would read it. Being absolute, it can't be taken for `-` or a flag. */
export function typedPath(text: string): string {
  return resolve(text.replace(/^~(?=\/|$)/, () => homedir())) + (/.\/$/.test(text) ? '/' : '');
}
