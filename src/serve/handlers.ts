// One handler for each kind of request. A handler runs in the service, so it must not look into a process's memory or
// maps, which can block for as long as its owner likes: `inChild` is for that.
import { Child } from '../client/child.ts';
import { Failure } from '../errors.ts';
import type { Caller } from '../proc/caller.ts';
import type { DumpRecord } from '../store/record.ts';
import { idOfImage, Store } from '../store/store.ts';
import type { ServiceRequest } from '../sys/service.ts';
import { isKeptFor, ORDER_VARIABLE, type Order } from './order.ts';
import { checkWorkRequest } from './requests.ts';

export interface Exchange {
  readonly caller: Caller;
  /** How much of the store one user may have: a size or a percentage. */
  readonly share: string;
  /** The client has asked to back out, has hung up, or the service is stopping. A restore gets only the first. */
  readonly signal: AbortSignal;
  send(value: unknown): void;
}

/** What it throws is the client's refusal. Nothing in the request has been checked but its size and its kind. */
export type Handler = (request: ServiceRequest, exchange: Exchange) => Promise<void>;

/** The child outlives a service that is killed, and finishes its work. */
const inChild: Handler = async (request, { caller, share, signal, send }) => {
  const order: Order = { caller, share, request: checkWorkRequest(request) };
  const env = { [ORDER_VARIABLE]: JSON.stringify(order), SUDO_UID: undefined };
  const { failure } = await new Child({ args: ['serve-one'], env, signal, discardsStderr: true, onOutput: send })
    .outcome;
  if (failure?.kind !== 'failed') return failure && Promise.reject(failure);
  throw new Failure(
    'failed',
    failure.message,
    '`dumptop images` shows what is dumped, and `dumptop restore` brings it back.',
  );
};

/** Every `list` asks, and most users have nothing here. */
const ifAnyIsKept: Handler = async (request, exchange) => {
  checkWorkRequest(request);
  using store = Store.open();
  const records = new Map(store?.records().map((record) => [record.id, record]));
  const ids = new Set([...records.keys(), ...(store?.names().flatMap((name) => idOfImage(name) ?? []) ?? [])]);
  // An image whose record is lost may be anyone's.
  const mayBeTheirs = (record?: DumpRecord): boolean => !record || isKeptFor(exchange.caller, record);
  if ([...ids].some((id) => mayBeTheirs(records.get(id)))) await inChild(request, exchange);
};

export const HANDLERS: ReadonlyMap<string, Handler> = new Map([
  ['dump', inChild],
  ['restore', inChild],
  ['dumps', ifAnyIsKept],
  // The same, as the first step of a restore, and so within the limits of restores.
  ['restorable', ifAnyIsKept],
  ['prune', ifAnyIsKept],
]);
