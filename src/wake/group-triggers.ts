// Processes that are dumped as one: whatever calls for any of them calls for all.
import type { InputWatch } from './input.ts';
import { type TriggerKind, type WakeRequest, WakeTriggers } from './triggers.ts';

export class GroupTriggers implements Disposable {
  private readonly members = new Map<number, WakeTriggers>();

  constructor(pids: readonly number[], kind: TriggerKind) {
    try {
      for (const pid of pids) this.members.set(pid, new WakeTriggers(pid, kind));
    } catch (error) {
      this[Symbol.dispose]();
      throw error;
    }
  }

  get inputs(): InputWatch[] {
    return [...this.members.values()].flatMap(({ input }) => input ?? []);
  }

  /** It listens for input, and none of them has any to read. */
  get isDeaf(): boolean {
    return [...this.members.values()].every(({ input }) => input?.size === 0);
  }

  ignoreUnread(): void {
    for (const triggers of this.members.values()) triggers.ignoreUnread();
  }

  listenAgain(): WakeRequest | undefined {
    return this.find((triggers) => triggers.listenAgain());
  }

  wakeIn(ms: number): void {
    for (const triggers of this.members.values()) triggers.wakeIn(ms);
  }

  checkDeadline(): WakeRequest | undefined {
    return this.find((triggers) => triggers.checkDeadline());
  }

  check(): WakeRequest | undefined {
    return this.find((triggers) => triggers.check());
  }

  [Symbol.dispose](): void {
    for (const triggers of this.members.values()) triggers[Symbol.dispose]();
  }

  private find(ask: (triggers: WakeTriggers) => WakeRequest | undefined): WakeRequest | undefined {
    for (const [pid, triggers] of this.members) {
      const request = ask(triggers);
      if (request)
        return this.members.size > 1 ? { ...request, reason: `${request.reason} (process ${pid})` } : request;
    }
    return undefined;
  }
}
