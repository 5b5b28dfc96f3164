const missing = new Set((process.env.DUMPTOP_TEST_MISSING ?? '').split(' '));
if (process.getuid?.() !== 0) missing.add('root');

/** For `describe.skipIf(lacks('Redis', 'redis-server'))`. A need is a package in test/packages.txt, or `root`. */
export function lacks(what: string, ...needs: string[]) {
  const absent = needs.filter((need) => missing.has(need));
  if (absent.length === 0) return false;
  if (process.env.DUMPTOP_TEST_STRICT) throw new Error(`${what} needs ${absent.join(', ')}`);
  console.warn(`Skipped: ${what} (needs ${absent.join(', ')})`);
  return true;
}
