import type { WatchEvent } from '../../operations/watch-events.ts';
import { Hook } from './hook.ts';

/** All the `--on-event` commands. None waits for another. Disposal gives them time for the last events. */
export class Hooks implements AsyncDisposable {
  private readonly hooks: readonly Hook[];

  constructor(commands: readonly string[], onWarning: (reason: string) => void) {
    this.hooks = commands.map((command) => new Hook(command, onWarning));
  }

  readonly hasSession = (session: number): boolean => this.hooks.some((hook) => hook.hasSession(session));

  add(event: WatchEvent): void {
    for (const hook of this.hooks) hook.add(event);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.hooks.map((hook) => hook.close()));
  }
}
