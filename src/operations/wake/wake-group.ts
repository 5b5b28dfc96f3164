// Processes that are dumped as one: whatever calls for any of them calls for all.
import { isParked, readState } from '../../engine/state.ts';
import { Failure } from '../../errors.ts';
import { findTarget, type Target } from '../../proc/target.ts';
import type { InputWatch } from './input.ts';
import { type TriggerKind, type WakeRequest, WakeTriggers } from './triggers.ts';

interface Member {
  readonly target: Target;
  readonly triggers: WakeTriggers;
  /** Of the dump that it waits in. */
  id?: string;
  /** Its size when it was last seen to wait there. */
  waitingRssBytes?: number;
}

/** A request, and the process that it is for. */
export interface Call extends WakeRequest {
  readonly target: Target;
}

type DumpOf = { readonly pid: number; readonly id: string };

/** Undefined if there is no such process, which is for the dump to say. */
export function findIfAny(pid: number): Target | undefined {
  try {
    return findTarget(pid);
  } catch (error) {
    if (error instanceof Failure) return undefined;
    throw error;
  }
}

/** Make it before the dump, so that nothing which arrives during the dump is missed. */
export class WakeGroup implements Disposable {
  /** Why it must come back. It is kept until there is room for that, since a trigger reports its input only once. */
  call?: Call;
  private readonly members = new Map<number, Member>();

  constructor(
    private readonly kind: TriggerKind,
    targets: readonly Target[] = [],
  ) {
    for (const target of targets) this.add(target);
  }

  get targets(): Target[] {
    return [...this.members.values()].map(({ target }) => target);
  }

  get inputs(): InputWatch[] {
    const inputs: InputWatch[] = [];
    for (const { triggers } of this.members.values()) if (triggers.input) inputs.push(triggers.input);
    return inputs;
  }

  /** It listens for input, and none of them has any to read. */
  get isDeaf(): boolean {
    return [...this.members.values()].every(({ triggers }) => triggers.input?.size === 0);
  }

  add(target: Target): WakeTriggers {
    const member = this.members.get(target.pid) ?? { target, triggers: new WakeTriggers(target.pid, this.kind) };
    this.members.set(target.pid, member);
    return member.triggers;
  }

  ignoreUnread(): void {
    for (const { triggers } of this.members.values()) triggers.ignoreUnread();
  }

  noteDumps(dumps: readonly DumpOf[]): void {
    for (const { pid, id } of dumps) Object.assign(this.members.get(pid) ?? {}, { id });
  }

  /** After the dump: the group is now just these processes, some of which may have been born since it was made. */
  settle(dumps: readonly DumpOf[]): void {
    for (const target of dumps.flatMap(({ pid }) => (!this.members.has(pid) && findIfAny(pid)) || [])) this.add(target);
    this.noteDumps(dumps);
    for (const [pid, { id, triggers }] of this.members) {
      if (id !== undefined) continue;
      triggers[Symbol.dispose]();
      this.members.delete(pid);
    }
    this.call = this.listenAgain();
  }

  /**
   * False once it has ended or been restored, even if someone has dumped it again. The process is asked only when its
   * size changes, as a restore makes it.
   */
  isWaiting(pid: number, rssBytes: number): boolean {
    const member = this.members.get(pid);
    if (!member) return false;
    if (member.waitingRssBytes === rssBytes) return true;
    const state = readState(member.target);
    if (isParked(state) ? state.id !== member.id : state.kind !== 'unknown') return false;
    // One that lacks no memory, such as a GPU job that is only locked, comes back at the same size.
    if (state.kind === 'dumped' || state.kind === 'unknown') member.waitingRssBytes = rssBytes;
    return true;
  }

  listenAgain(): Call | undefined {
    return this.find((triggers) => triggers.listenAgain());
  }

  wakeIn(ms: number): void {
    for (const { triggers } of this.members.values()) triggers.wakeIn(ms);
  }

  checkDeadline(): Call | undefined {
    return this.find((triggers) => triggers.checkDeadline());
  }

  check(among?: readonly Target[]): Call | undefined {
    return this.find((triggers) => triggers.check(), among);
  }

  /** For when none of them has input, or a new signal. */
  checkQuiet(): Call | undefined {
    return this.find((triggers) => triggers.checkQuiet());
  }

  [Symbol.dispose](): void {
    for (const { triggers } of this.members.values()) triggers[Symbol.dispose]();
  }

  private find(ask: (triggers: WakeTriggers) => WakeRequest | undefined, among?: readonly Target[]): Call | undefined {
    for (const { target, triggers } of among?.flatMap(({ pid }) => this.members.get(pid) ?? []) ??
      this.members.values()) {
      const request = ask(triggers);
      if (request) return { ...request, target };
    }
    return undefined;
  }
}
