// The programs that a session or the machine needs. Dumping one takes `--force`, and a watcher never does.
import { basename } from 'node:path';
import { readCommandLine } from '../proc/cmdline.ts';
import { readProgramPath } from '../proc/program-path.ts';
import type { Target } from '../proc/target.ts';

/** Lower ids are the system's own accounts. */
export const FIRST_PERSONAL_UID = 1000;

/** By process name, which the kernel cuts to 15 bytes. */
const SESSION_ROLES: ReadonlyArray<readonly [RegExp, string]> = [
  [
    /^(X|Xorg|Xwayland|Xvnc|Xtigervnc|gnome-shell|mutter|kwin_\w+|sway|weston|Hyprland|labwc|niri|cosmic-comp)$/,
    'a display server',
  ],
  [/^(gdm.*|sddm.*|lightdm|gnome-session.*|ksmserver|login|agetty)$/, 'part of a login session'],
  [/^(sshd.*|dropbear|mosh-server)$/, 'a remote login server'],
  [/^(tmux|tmux: .*|screen|screen-[\d.]+|SCREEN)$/, 'a terminal multiplexer'],
  [/^dbus-(daemon|broker.*)$/, 'a message bus'],
  [/^(systemd|systemd-.*|\(sd-pam\)|udevd|polkitd|NetworkManager)$/, 'a system service'],
  [/^(slurmd|slurmstepd|slurmctld|munged)$/, "part of the cluster's scheduler"],
  [/^dumptop$/, 'another dumptop'],
];

/** Where only root can put a program. */
const SYSTEM_FOLDERS = /^\/(usr|s?bin|lib(64|exec)?|opt|snap|nix\/store|gnu\/store)\//;

/** What a process of this name is, when others can't go on without it. */
export function sessionRole(name: string): string | undefined {
  return SESSION_ROLES.find(([pattern]) => pattern.test(name))?.[1];
}

function isReallySo({ pid, name }: Pick<Target, 'pid' | 'name'>): boolean {
  const path = readProgramPath(pid);
  // Whoever may not see that may not dump it either.
  if (path === undefined) return true;
  if (name === 'dumptop') return /^node/.test(basename(path)) && /[ /]dumptop(\.js)?( |$)/.test(readCommandLine(pid));
  return SYSTEM_FOLDERS.test(path) && sessionRole(basename(path)) === sessionRole(name);
}

/** Anyone can call a job `sshd`, so another person's process must also run the system's program of that kind. */
export function findProvenRole(target: Pick<Target, 'pid' | 'name' | 'uid'>): string | undefined {
  const role = sessionRole(target.name);
  const isBelieved = target.uid < FIRST_PERSONAL_UID || target.uid === process.geteuid?.();
  return role && (isBelieved || isReallySo(target)) ? role : undefined;
}
