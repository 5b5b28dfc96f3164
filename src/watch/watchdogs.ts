// Which jobs a service manager would kill, if a dump stopped their heartbeat.
import { execFile } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import { readCgroups } from '../proc/cgroup.ts';
import { describeWatchdog, readVariables } from '../proc/watchdog.ts';

/** For this long a job is left alone, and an answer of systemd holds. */
const RECHECK_MS = 60_000;
const ASKING = { patienceMs: 200, retryMs: 500, limitMs: 10_000 } as const;
/** A service of the system's manager, or of a user's. */
const SERVICE = /^(?:\/[^/]+\.slice)*(?:\/user@(\d+)\.service(?:\/[^/]+\.slice)*)?\/(?!user@)([^/]+\.service)(?:\/|$)/;

interface Service {
  readonly name: string;
  readonly manager: '--system' | '--user';
}

interface Answer {
  readonly askedAt: number;
  readonly isWatched: Promise<boolean | undefined>;
}

export interface Reprieve {
  readonly reason: string;
  readonly forMs: number;
}

/** Undefined for one of another user's manager, which can't be asked. */
function findService(tid: number): Service | undefined {
  const paths = readCgroups(tid);
  const [, uid, name] = SERVICE.exec(paths.get('name=systemd') ?? paths.get('') ?? '') ?? [];
  if (!name || (uid !== undefined && Number(uid) !== process.geteuid?.())) return undefined;
  return { name, manager: uid === undefined ? '--system' : '--user' };
}

/** False where there is no manager, as in a container that sees its host's cgroups. Undefined if it gives no answer. */
function hasWatchdog({ name, manager }: Service): Promise<boolean | undefined> {
  const words = [manager, 'show', '--property=WatchdogUSec', '--value', '--', name];
  return new Promise<boolean | undefined>((resolve) => {
    // It prints a time such as `30s`, or else `0` or `infinity`.
    execFile('systemctl', words, { timeout: ASKING.limitMs, killSignal: 'SIGKILL' }, (error, text) =>
      resolve(error?.signal ? undefined : /^[1-9]/.test(text)),
    );
  }).catch(() => undefined);
}

export class Watchdogs {
  private readonly answers = new Map<string, Answer>();

  /** Why the job of these threads must not be dumped, if it must not. */
  async check(tids: readonly number[]): Promise<Reprieve | undefined> {
    const services = new Map<string, Service>();
    for (const tid of tids) {
      const variables = readVariables(tid);
      const reason = describeWatchdog(tid, variables);
      if (reason) return { reason, forMs: RECHECK_MS };
      // systemd gives this to every service. It is gone from one that has written its title over its environment.
      const service = variables.some((one) => one.startsWith('INVOCATION_ID=')) ? undefined : findService(tid);
      if (service) services.set(service.manager + service.name, service);
    }
    for (const [key, service] of services) {
      const { askedAt, isWatched } = this.ask(key, service);
      const patienceMs = Math.max(0, askedAt + ASKING.patienceMs - performance.now());
      const answer = await Promise.race([isWatched, delay(patienceMs)]);
      if (answer) return { reason: `${service.name} has a watchdog, which expects a heartbeat`, forMs: RECHECK_MS };
      if (answer === undefined) {
        return { reason: `systemd has yet to say whether ${service.name} has a watchdog`, forMs: ASKING.retryMs };
      }
    }
    return undefined;
  }

  private ask(key: string, service: Service): Answer {
    const now = performance.now();
    for (const [old, { askedAt }] of this.answers) if (now - askedAt >= RECHECK_MS) this.answers.delete(old);
    const answer = this.answers.get(key) ?? { askedAt: now, isWatched: hasWatchdog(service) };
    this.answers.set(key, answer);
    return answer;
  }
}
