import type { WatchEvent } from '../../operations/watch-events.ts';
import { Hook } from './hook.ts';

/** All the `--on-event` commands. None waits for another. Disposal gives them time for the last events. */
export class Hooks implements AsyncDisposable {
  private hooks = new Map<string, Hook>();
  /** Those that are no longer wanted, until their last events are done. */
  private readonly closing = new Map<Hook, Promise<unknown>>();

  constructor(
    commands: readonly string[],
    private readonly onWarning: (reason: string) => void,
  ) {
    this.change(commands);
  }

  readonly hasSession = (session: number): boolean =>
    [...this.hooks.values(), ...this.closing.keys()].some((hook) => hook.hasSession(session));

  change(commands: readonly string[]): void {
    const before = this.hooks;
    this.hooks = new Map(
      commands.map((command) => [command, before.get(command) ?? new Hook(command, this.onWarning)]),
    );
    for (const [command, hook] of before) {
      if (this.hooks.has(command)) continue;
      const closed = hook.close().then(() => this.closing.delete(hook));
      this.closing.set(hook, closed);
    }
  }

  add(event: WatchEvent): void {
    for (const hook of this.hooks.values()) hook.add(event);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.change([]);
    await Promise.all(this.closing.values());
  }
}
