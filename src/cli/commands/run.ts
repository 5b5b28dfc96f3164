import { constants } from 'node:os';
import { toFailure } from '../../errors.ts';
import { SIG_DFL, SIG_IGN, setHandler, wasIgnored } from '../../sys/ignored-signals.ts';
import { bind, bindChecked, fcntl } from '../../sys/libc.ts';

const PR_SET_PTRACER = 0x59616d61;
const PR_SET_PTRACER_ANY = -1;
const F_SETFD = 2;

const prctl = bind('int prctl(int, long, long, long, long)');
const execvp = bindChecked('int execvp(const char *, const char **)');

/** Yama's exception lasts through exec, so dumptop becomes the command: same PID, and nothing left beside it. */
export function runCommand(command: readonly string[]): void {
  // It fails where there is no Yama, and then none is needed.
  prctl()(PR_SET_PTRACER, PR_SET_PTRACER_ANY, 0, 0, 0);
  // Node has changed these, and exec would pass that on.
  for (const fd of [0, 1, 2]) fcntl(fd, F_SETFD, 0);
  for (const name of Object.keys(constants.signals) as NodeJS.Signals[]) {
    setHandler()(constants.signals[name], wasIgnored(name) ? SIG_IGN : SIG_DFL);
  }
  try {
    execvp(command[0] ?? '', [...command, null]);
  } catch (error) {
    throw toFailure(error, `cannot run ${command[0]}`);
  }
}
