import type { Area } from '../../proc/smaps.ts';

export interface OpenFile {
  /** A thread that has it. */
  readonly tid: number;
  readonly fd: number;
  /** Its link in /proc, and what that says. */
  readonly link: string;
  readonly name: string;
}

/** What a held process has open and mapped. */
export interface Subject {
  readonly pid: number;
  readonly tid: number;
  readonly files: readonly OpenFile[];
  readonly areas: readonly Area[];
}
