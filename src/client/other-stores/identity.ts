/** Set by root, to an `Identity` in JSON, for a child that is to become that user before it does anything else. */
export const AS_USER_VARIABLE = 'DUMPTOP_AS_USER';

export interface Identity {
  readonly uid: number;
  readonly gid: number;
  readonly groups: readonly number[];
}
