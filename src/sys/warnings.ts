// Warnings about files and settings that are read again and again, from anywhere. Each is given once.

type Listener = (message: string) => void;

const given = new Set<string>();
let listener: Listener | undefined;

/** In place of the last one. With none, as in the library's own process, warnings are left to the commands that it runs. */
export function onWarning(next: Listener): void {
  listener = next;
}

/** One warning, for those of the subjects that have had none. */
export function warnOnceOf(subjects: readonly string[], describe: (subjects: readonly string[]) => string): void {
  const fresh = subjects.filter((subject) => !given.has(subject));
  if (fresh.length === 0 || !listener) return;
  for (const subject of fresh) given.add(subject);
  listener(describe(fresh));
}

export function warnOnce(message: string): void {
  warnOnceOf([message], () => message);
}
