// Matching a pattern in bounded time. JavaScript's usual engine backtracks, and can take years over one command line.
import { setFlagsFromString } from 'node:v8';
import { createContext, Script } from 'node:vm';
import { errorCode } from '../errors.ts';
import type { Pattern } from './patterns.ts';

/** A match that takes time in step with its text needs no limit up to this length. A limit costs a thread. */
export const SHORT_TEXT = 4096;
/** The usual engine goes first on a long text: it is far quicker at a pattern that needs little backtracking. */
const FIRST_TRY_MS = 40;

const linear = new WeakMap<Pattern, RegExp | undefined>();
let limited: { readonly script: Script; readonly context: object } | undefined;

/** V8's other engine takes time in step with the text. It has no lookarounds, back references or large counts. */
function findLinear(pattern: Pattern): RegExp | undefined {
  if (linear.has(pattern)) return linear.get(pattern);
  linear.set(pattern, undefined);
  setFlagsFromString('--enable-experimental-regexp-engine');
  try {
    linear.set(pattern, new RegExp(pattern.expression, `${pattern.expression.flags}l`));
  } catch {}
  return linear.get(pattern);
}

function testWithin(expression: RegExp, text: string, limitMs: number): boolean | undefined {
  limited ??= { script: new Script('expression.test(text)'), context: createContext() };
  Object.assign(limited.context, { expression, text });
  try {
    return limited.script.runInContext(limited.context, { timeout: limitMs });
  } catch (error) {
    if (errorCode(error) === 'ERR_SCRIPT_EXECUTION_TIMEOUT' || error instanceof RangeError) return undefined;
    throw error;
  }
}

/** Undefined if it was cut off. */
export function matchWithin(pattern: Pattern, text: string, limitMs: number): boolean | undefined {
  const expression = findLinear(pattern);
  if (expression && text.length <= SHORT_TEXT) return expression.test(text);
  if (!expression || limitMs <= FIRST_TRY_MS) return testWithin(pattern.expression, text, limitMs);
  return testWithin(pattern.expression, text, FIRST_TRY_MS) ?? testWithin(expression, text, limitMs - FIRST_TRY_MS);
}
