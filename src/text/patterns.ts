// Regular expressions as people type them: JavaScript's, and the POSIX extended ones of earlyoom and `grep -E`.
// Where the two read the same text differently and JavaScript's reading is of any use, it wins.
import { Failure } from '../errors.ts';

export interface Pattern {
  /** As it was typed. */
  readonly text: string;
  readonly expression: RegExp;
}

/** The first and last character of each range, in the C locale. */
const CLASSES = new Map([
  ['alnum', '09AZaz'],
  ['alpha', 'AZaz'],
  ['ascii', '\0\x7f'],
  ['blank', '\t\t  '],
  ['cntrl', '\0\x1f\x7f\x7f'],
  ['digit', '09'],
  ['graph', '!~'],
  ['lower', 'az'],
  ['print', ' ~'],
  ['punct', '!/:@[`{~'],
  ['space', '\t\r  '],
  ['upper', 'AZ'],
  ['word', '09AZ__az'],
  ['xdigit', '09AFaf'],
]);

/** GNU's anchors. To JavaScript each is the character itself, so either will do. */
const ANCHORS = new Map([
  ['\\<', '(?:\\b(?=\\w)|<)'],
  ['\\>', '(?:\\b(?<=\\w)|>)'],
  ['\\`', '(?:^|`)'],
  ["\\'", "(?:$|')"],
]);

const NAMED_ITEM = String.raw`\[:[^:\]]+:\]|\[=.=\]|\[\..\.\]`;
const QUANTIFIER = /^(?:[*+?]|\{(?:\d+|\d*,\d*)\})\??/;
const GROUP_START = /^\((?:\?(?:<?[=!]|<\w+>|:))?/;
const LAST_CODE = 0xffff;

const escaped = (code: number): string => `\\u${code.toString(16).padStart(4, '0')}`;

/** `digit` or `^digit`, as the inside of a bracket. */
function expandClass(name: string): string {
  const ends = CLASSES.get(name.replace(/^\^/, ''));
  if (!ends) throw new Failure('usage', `expected a class like [:digit:] or [:alpha:], got [:${name}:]`);
  const codes = [...ends].map((character) => character.charCodeAt(0));
  const bounds = name.startsWith('^') ? [0, ...codes.map((code, at) => code + (at % 2 ? 1 : -1)), LAST_CODE] : codes;
  let ranges = '';
  for (let at = 0; at < bounds.length; at += 2) {
    const [first = 0, last = 0] = bounds.slice(at);
    if (first <= last) ranges += `${escaped(first)}-${escaped(last)}`;
  }
  return ranges;
}

function translateItem(item: string, next = ''): string {
  if (item.startsWith('[:')) return expandClass(item.slice(2, -2));
  if (/^\[[=.]/.test(item)) return escaped(item.charCodeAt(2));
  return item === ']' || item === '\\' || (item === '-' && next.startsWith('[:')) ? `\\${item}` : item;
}

/** To JavaScript `[^]` is any character. It is POSIX's "none of ] and…" if a later `]` would close nothing. */
function startsWithBracket(text: string): boolean {
  if (!text.startsWith('[^]')) return text.startsWith('[]');
  return text
    .slice(3)
    .replace(/\\./gs, '.')
    .replace(new RegExp(String.raw`\[(?:${NAMED_ITEM}|[^\]])+\]`, 'gs'), '')
    .includes(']');
}

/** The bracket that `text` starts with: how long it is, and what it is in JavaScript. */
function translateBracket(text: string): [length: number, source: string] {
  const opening = text.startsWith('[^') ? '[^' : '[';
  const items = startsWithBracket(text) ? [']'] : [];
  const rest = text.slice(opening.length + items.length);
  // To POSIX a backslash in a bracket is itself, as it must be in `[/\]`.
  for (const item of [String.raw`${NAMED_ITEM}|\\.|.`, `${NAMED_ITEM}|.`]) {
    const later = [...(rest.match(new RegExp(item, 'gs')) ?? [])];
    if (!later.includes(']')) continue;
    items.push(...later.slice(0, later.indexOf(']')));
    const typed = `${opening}${items.join('')}]`;
    if (CLASSES.has(/^\[:(\w+):\]$/.exec(typed)?.[1] ?? '')) {
      throw new Failure('usage', `a class goes inside a bracket: expected [${typed}], got ${typed}`);
    }
    return [typed.length, `${opening}${items.map((one, at) => translateItem(one, items[at + 1])).join('')}]`];
  }
  throw new Failure('usage', 'invalid regular expression: unterminated character class');
}

function translate(text: string): string {
  let source = '';
  /** Where the last thing that can be repeated starts, and whether it is repeated already. */
  let atom = { start: 0, isRepeated: false };
  const groupStarts: number[] = [];
  for (let rest = text; rest !== ''; ) {
    const quantifier = QUANTIFIER.exec(rest)?.[0];
    const token = quantifier ?? GROUP_START.exec(rest)?.[0] ?? rest.slice(0, rest.startsWith('\\') ? 2 : 1);
    let length = token.length;
    if (quantifier) {
      if (atom.isRepeated) source = `${source.slice(0, atom.start)}(?:${source.slice(atom.start)})`;
      source += quantifier.replace('{,', '{0,');
      atom.isRepeated = true;
    } else {
      const groupStart = token === ')' ? groupStarts.pop() : undefined;
      atom = { start: groupStart ?? source.length, isRepeated: false };
      if (token.startsWith('(')) groupStarts.push(source.length);
      if (token === '[') {
        const bracket = translateBracket(rest);
        length = bracket[0];
        source += bracket[1];
      } else source += token === ')' && groupStart === undefined ? '\\)' : (ANCHORS.get(token) ?? token);
    }
    rest = rest.slice(length);
  }
  return source;
}

export function parsePattern(text: string): Pattern {
  const source = translate(text);
  try {
    return { text, expression: new RegExp(source, 's') };
  } catch (error) {
    // The message quotes the translation, which the user has never seen.
    const fault = String(error).split(': ').at(-1)?.toLowerCase();
    throw new Failure('usage', `invalid regular expression: ${fault}`);
  }
}
