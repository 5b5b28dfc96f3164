// What the service tells its child. A service that runs through an upgrade starts the new version's child.
import type { Caller } from '../proc/caller.ts';
import type { DumpRecord } from '../store/record.ts';
import type { WorkRequest } from './requests.ts';

/** Not an argument, which every user could read. */
export const ORDER_VARIABLE = 'DUMPTOP_ORDER';

export interface Order {
  readonly caller: Caller;
  readonly share: string;
  readonly request: WorkRequest;
}

export function isKeptFor({ uid }: Caller, { isServed, dumperUid }: DumpRecord): boolean {
  return isServed === true && dumperUid === uid;
}
