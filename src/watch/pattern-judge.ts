// What --match, --avoid and --prefer say of a process, at a pace that leaves the watcher time for its jobs.
import { createRequire } from 'node:module';
import { matchWithin, SHORT_TEXT } from '../text/matching.ts';
import { nameOf } from '../text/names.ts';
import type { Pattern } from '../text/patterns.ts';

const LIMIT_MS = 250;
/** Once slow matches have taken `mostMs` of a period, the rest of that period has time only for quick ones. */
const PACE = { periodMs: 1000, mostMs: 200, quickMs: 2 } as const;
const MAX_REMEMBERED = 4096;

export type PatternFlag = 'match' | 'avoid' | 'prefer';
/** `later` while there is no time to tell. */
export type Answer = boolean | 'cut off' | 'later';

const AFTER_CUT_OFF: Readonly<Record<PatternFlag, string>> = {
  match: 'it is left alone',
  avoid: 'it counts as avoided',
  prefer: 'it is not preferred',
};

interface Subject {
  readonly pid: number;
  readonly name: string;
  readonly command: string;
}

function keyOf(text: string): string {
  if (text.length <= SHORT_TEXT) return `=${text}`;
  const { createHash }: typeof import('node:crypto') = createRequire(import.meta.url)('node:crypto');
  return createHash('sha256').update(text).digest('base64');
}

export class PatternJudge {
  /** The answers that were slow to find. */
  private readonly known = new Map<string, Answer>();
  private periodAt = Number.NEGATIVE_INFINITY;
  private spentMs = 0;

  constructor(private readonly warn: (topic: string, reason: string) => void) {}

  /** Whether one of the patterns matches its name or its command line. */
  matches(flag: PatternFlag, patterns: readonly Pattern[], subject: Subject): Answer {
    let slow: Pattern | undefined;
    for (const text of [subject.name, subject.command]) {
      for (const pattern of patterns) {
        const answer = this.ask(pattern, text);
        if (answer === 'cut off') slow = pattern;
        else if (answer) return answer;
      }
    }
    if (!slow) return false;
    const cause = `--${flag} '${slow.text}' takes too long on the command line of ${nameOf(subject)}`;
    this.warn(`${flag} ${subject.pid}`, `${cause}, so ${AFTER_CUT_OFF[flag]}`);
    return 'cut off';
  }

  private ask(pattern: Pattern, text: string): Answer {
    const key = `${pattern.text}\0${keyOf(text)}`;
    const known = this.known.get(key);
    if (known !== undefined) return known;
    const startedAt = performance.now();
    if (startedAt - this.periodAt > PACE.periodMs) [this.periodAt, this.spentMs] = [startedAt, 0];
    const hasTime = this.spentMs < PACE.mostMs;
    if (!hasTime && (text.length > SHORT_TEXT || this.spentMs > 2 * LIMIT_MS)) return 'later';
    const usage = process.cpuUsage();
    const answer = matchWithin(pattern, text, hasTime ? LIMIT_MS : PACE.quickMs) ?? 'cut off';
    const tookMs = performance.now() - startedAt;
    if (answer !== 'cut off' && tookMs < PACE.quickMs) return answer;
    this.spentMs += tookMs;
    const { user, system } = process.cpuUsage(usage);
    // On a crowded machine, it may have had next to none of its time.
    if (answer === 'cut off' && (!hasTime || (user + system) / 1000 < LIMIT_MS / 10)) return 'later';
    if (this.known.size >= MAX_REMEMBERED) this.known.clear();
    this.known.set(key, answer);
    return answer;
  }
}
