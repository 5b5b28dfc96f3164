// A real terminal to run the screen in: for the screenshots, the benchmark and the tests.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { removeFolder } from './remove-folder.ts';

export interface TmuxOptions {
  readonly width: number;
  readonly height: number;
  /** The command gets these, PATH, TERM and a UTF-8 LANG, and nothing else. Undefined takes one away. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  readonly cwd?: string;
}

const SETTINGS = `set -g status off
set -g remain-on-exit on
set -g remain-on-exit-format ""
set -s escape-time 0
`;

/** A tmux server of its own, with one pane. */
export class Tmux {
  private readonly folder = mkdtempSync(join(tmpdir(), 'dumptop-tmux-'));
  private readonly server = ['-u', '-S', join(this.folder, 'socket')];

  constructor(command: readonly string[], { width, height, env, cwd = '/' }: TmuxOptions) {
    const settings = join(this.folder, 'tmux.conf');
    writeFileSync(settings, SETTINGS);
    const all = { PATH: process.env.PATH, HOME: this.folder, TERM: 'xterm-256color', LANG: 'C.UTF-8', ...env };
    const variables = Object.entries(all).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`));
    const size = ['-x', String(width), '-y', String(height)];
    this.run('-f', settings, 'new-session', '-d', ...size, '-c', cwd, 'env', '-i', ...variables, ...command);
  }

  run(...args: string[]): string {
    return execFileSync('tmux', [...this.server, ...args], { encoding: 'utf8' });
  }

  /** One of tmux's format variables, such as `history_size`. */
  variable(name: string): string {
    return this.run('display-message', '-p', `#{${name}}`).trim();
  }

  get pid(): number {
    return Number(this.variable('pane_pid'));
  }

  text(): string {
    return this.run('capture-pane', '-p');
  }

  /** With the codes of its colours. */
  styled(): string {
    return this.run('capture-pane', '-p', '-e', '-N');
  }

  /** By tmux's names: `Enter`, `F5`, `C-z`. */
  press(...keys: string[]): void {
    this.run('send-keys', ...keys);
  }

  type(text: string): void {
    this.run('send-keys', '-H', ...[...Buffer.from(text)].map((byte) => byte.toString(16)));
  }

  resize(width: number, height: number): void {
    this.run('resize-window', '-x', String(width), '-y', String(height));
  }

  close(): void {
    spawnSync('tmux', [...this.server, 'kill-server']);
    removeFolder(this.folder);
  }
}
