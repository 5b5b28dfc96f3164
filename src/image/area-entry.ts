import { DROP, SAVE, SKIP_REASONS, type Verdict } from '../areas/verdict.ts';
import { roundUp } from '../proc/page.ts';
import { readU64, writeU64 } from '../sys/u64.ts';
import { damaged, IMAGE_PAGE_BYTES, type ImageArea, MAX_NAME_BYTES } from './format.ts';

const AT = { start: 0, end: 8, pgoff: 16, protection: 24, flags: 26, action: 28, reason: 29, nameLength: 30, name: 32 };
const ACTIONS = ['save', 'drop', 'skip'] as const;
const PROTECTIONS = ['---', 'r--', '-w-', 'rw-', '--x', 'r-x', '-wx', 'rwx'];
const SHARED = 1;
const FILE_BACKED = 2;

export const MAX_ENTRY_BYTES = AT.name + MAX_NAME_BYTES;

/** Writes one entry into zeroed bytes, and returns where the next one goes. */
export function encodeArea(area: ImageArea, record: Buffer, at: number): number {
  const { verdict, permissions } = area;
  writeU64(record, area.start, at + AT.start);
  writeU64(record, area.end, at + AT.end);
  record.writeBigUInt64LE(area.pgoff, at + AT.pgoff);
  record.writeUInt16LE(PROTECTIONS.indexOf(permissions.slice(0, 3)), at + AT.protection);
  record.writeUInt16LE((permissions[3] === 's' ? SHARED : 0) | (area.fileBacked ? FILE_BACKED : 0), at + AT.flags);
  record[at + AT.action] = ACTIONS.indexOf(verdict.action) + 1;
  record[at + AT.reason] = verdict.action === 'skip' ? SKIP_REASONS.indexOf(verdict.reason) + 1 : 0;
  const nameLength = record.write(area.name, at + AT.name, MAX_NAME_BYTES);
  record.writeUInt16LE(nameLength, at + AT.nameLength);
  return at + roundUp(AT.name + nameLength, 8);
}

function decodeVerdict(actionCode: number, reasonCode: number): Verdict {
  const action = ACTIONS[actionCode - 1];
  const reason = SKIP_REASONS[reasonCode - 1];
  if (action === 'skip' && reason) return { action, reason };
  if (action === 'save' && reasonCode === 0) return SAVE;
  if (action === 'drop' && reasonCode === 0) return DROP;
  throw damaged('an area has no known verdict');
}

export function decodeArea(record: Buffer, at: number): { area: ImageArea; next: number } {
  if (at + AT.name > record.length) throw damaged('an area runs past its record');
  const nameLength = record.readUInt16LE(at + AT.nameLength);
  const nameEnd = at + AT.name + nameLength;
  if (nameLength > MAX_NAME_BYTES || nameEnd > record.length) throw damaged('the name of an area is too long');
  const start = readU64(record, at + AT.start);
  const end = readU64(record, at + AT.end);
  if (start >= end || end > 2 ** 57 || start % IMAGE_PAGE_BYTES !== 0 || end % IMAGE_PAGE_BYTES !== 0) {
    throw damaged('an area has an impossible range');
  }
  const protection = PROTECTIONS[record.readUInt16LE(at + AT.protection)];
  if (!protection) throw damaged('an area has no known protection');
  const flags = record.readUInt16LE(at + AT.flags);
  const area: ImageArea = {
    start,
    end,
    pgoff: record.readBigUInt64LE(at + AT.pgoff),
    permissions: protection + (flags & SHARED ? 's' : 'p'),
    fileBacked: (flags & FILE_BACKED) !== 0,
    name: record.toString('utf8', at + AT.name, nameEnd),
    verdict: decodeVerdict(record.readUInt8(at + AT.action), record.readUInt8(at + AT.reason)),
  };
  return { area, next: roundUp(nameEnd, 8) };
}
