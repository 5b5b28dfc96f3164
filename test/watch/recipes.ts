// The recipes for --on-event, as docs/events.md prints them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/dumptop.ts';

/** The first block in this language under a heading. */
export function recipe(heading: string, language = 'sh') {
  const section = readFileSync(join(ROOT, 'docs/events.md'), 'utf8').split(`### ${heading}\n`)[1];
  return section.split(`\`\`\`${language}\n`)[1].split('```')[0];
}

/** Shell, for root with a /run of its own: a user's session bus, and a server that prints each notice that it gets. */
export const startDesktop = (uid: number) => `
  mkdir -p /run/user; install -d -m 700 -o ${uid} -g ${uid} /run/user/${uid}; cd /
  export DBUS_SESSION_BUS_ADDRESS=unix:path=/run/user/${uid}/bus
  as="setpriv --reuid ${uid} --regid ${uid} --clear-groups"
  $as dbus-daemon --session --nofork --address $DBUS_SESSION_BUS_ADDRESS 2> /dev/null &
  until [ -S /run/user/${uid}/bus ]; do sleep 0.1; done
  $as /usr/bin/python3 -u -m dbusmock --session --template notification_daemon &
  until $as notify-send listening 2> /dev/null; do sleep 0.2; done
  wait`;
