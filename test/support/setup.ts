// Runs once, before any test. The workers inherit its environment.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { FULL_NEEDS, findMissing } from '../../scripts/packages.js';

const YAMA = '/proc/sys/kernel/yama/ptrace_scope';

/** Under Yama, as on Ubuntu, a user may trace only a process that allows it. Those that the tests start then do. */
function allowTracing() {
  const library = join(import.meta.dirname, '../../.cache/allow-tracing.so');
  mkdirSync(dirname(library), { recursive: true });
  execFileSync('gcc', ['-shared', '-fPIC', '-o', library, join(import.meta.dirname, 'allow-tracing.c')]);
  process.env.LD_PRELOAD = library;
}

export default function setUp() {
  execFileSync(process.execPath, ['scripts/build.js'], { stdio: 'inherit' });
  // After `su`, PATH may name folders of root's, which turn every "not found" into "permission denied".
  process.env.PATH = process.env.PATH?.split(':')
    .filter((folder) => existsSync(`${folder}/.`))
    .join(':');
  // No test may reach the machine's own service.
  process.env.DUMPTOP_SOCKET = '';
  const missing = findMissing(FULL_NEEDS);
  const isRoot = process.getuid?.() === 0;
  const yamaScope = existsSync(YAMA) ? Number(readFileSync(YAMA, 'utf8')) : 0;
  if (!isRoot) missing.push('root');
  if (yamaScope > (isRoot ? 2 : 1)) missing.push('ptrace');
  if (yamaScope === 1 && !isRoot && !missing.includes('gcc')) allowTracing();
  process.env.DUMPTOP_TEST_MISSING = missing.join(' ');
}
