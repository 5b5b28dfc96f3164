// POSIX access lists, which open a file to one more user. They can't change it, as they could if it were their own.
import { bindChecked } from './libc.ts';

export const ACL_ATTRIBUTE = 'system.posix_acl_access';

const setxattr = bindChecked('int lsetxattr(const char *, const char *, void *, size_t, int)');

// As in linux/posix_acl_xattr.h.
const VERSION = 2;
const TAG = { owner: 0x01, user: 0x02, group: 0x04, mask: 0x10, others: 0x20 } as const;
const ENTRY_BYTES = 8;
const NO_ID = 0xffffffff;
const [READ, WRITE, SEARCH] = [4, 2, 1];

/** The attribute's value. `bits` are as in a mode. The owner gets those, reading and writing; all others get nothing. */
export function aclLetting(uid: number, bits: number): Buffer {
  const entries = [
    [TAG.owner, READ | WRITE | bits, NO_ID],
    [TAG.user, bits, uid],
    [TAG.group, 0, NO_ID],
    [TAG.mask, bits, NO_ID],
    [TAG.others, 0, NO_ID],
  ] as const;
  const list = Buffer.alloc(4 + entries.length * ENTRY_BYTES);
  let at = list.writeUInt32LE(VERSION);
  for (const [tag, rights, id] of entries) {
    at = list.writeUInt32LE(id, list.writeUInt16LE(rights, list.writeUInt16LE(tag, at)));
  }
  return list;
}

/** It throws where the file system has no access lists. */
export function letOnlyRead(folder: string, uid: number): void {
  const list = aclLetting(uid, READ | SEARCH);
  setxattr(folder, ACL_ATTRIBUTE, list, list.length, 0);
}
