import { userInfo } from 'node:os';
import { FULL_NEEDS } from '../../scripts/packages.js';

/** `ptrace` is the right to dump one's own processes, which most users have. */
export const RIGHTS = ['root', 'ptrace'];

/** Who runs the tests, and a pattern for that name in a column, which may cut a long one short. */
export const USER = userInfo().username;
export const USER_CELL = USER.length > 8 ? `${USER.slice(0, 2)}\\S+` : USER;

const missing = new Set((process.env.DUMPTOP_TEST_MISSING ?? '').split(' '));

/** For `describe.skipIf(lacks('Redis', 'redis-server'))`. A need is a package in test/packages.txt, or a right. */
export function lacks(what: string, ...needs: string[]) {
  const unknown = needs.filter((need) => !FULL_NEEDS.includes(need) && !RIGHTS.includes(need));
  if (unknown.length > 0) throw new Error(`${what} needs ${unknown.join(', ')}: add it to test/packages.txt`);
  const absent = needs.filter((need) => missing.has(need));
  if (absent.length === 0) return false;
  if (process.env.DUMPTOP_TEST_STRICT) throw new Error(`${what} needs ${absent.join(', ')}`);
  console.warn(`Skipped: ${what} (needs ${absent.join(', ')})`);
  return true;
}
