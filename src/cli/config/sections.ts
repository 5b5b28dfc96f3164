// The TOML of a watcher's file, as its top and its `[[rule]]`s, with the line of every key.
import { parse, TomlError } from 'smol-toml';
import { LineFailure } from './line-failure.ts';

export interface Entry {
  readonly key: string;
  readonly value: unknown;
  readonly line: number;
}

export interface Section {
  readonly line: number;
  readonly entries: readonly Entry[];
}

function findRemedy(problem: string, line: string): string {
  if (/escape/.test(problem)) return "Put a text with a backslash in single quotes, as in match = 'job\\d+'.";
  if (/[^\S \t\r]/.test(line)) return 'The line has an unusual space, as a web page leaves. Type it again.';
  if (/[“”‘’]/.test(line)) return 'Use straight quotes.';
  if (/^\s*--?\w/.test(line)) return 'Write a flag without its dashes, as in stopped-for = "1s".';
  return /=\s*[^\s"'[{]/.test(line) ? 'Put the value in quotes, as in stopped-for = "1s".' : '';
}

function parseWhole(text: string): Record<string, unknown> {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const problem = error.message.replace(/^Invalid TOML document: |\n.*/gs, '');
    throw new LineFailure(error.line, problem, findRemedy(problem, text.split('\n')[error.line - 1] ?? ''));
  }
}

function firstKeyOf(statement: string): string | undefined {
  try {
    return Object.keys(parse(statement))[0] ?? '';
  } catch {
    return undefined;
  }
}

/**
 * The line of each key, at the top and under each `[[rule]]`, whose own line has the key ''. The parser keeps no
 * positions, but a statement ends at the first line up to which it parses by itself.
 */
function findLines(text: string): Array<Map<string, number>> {
  const top = new Map<string, number>();
  const sections = [top];
  const lines = text.split(/\r?\n/);
  let start = 0;
  for (const [end, line] of lines.entries()) {
    const mayEnd = end === start || /[\]}]|"""|'''/.test(line);
    const key = mayEnd ? firstKeyOf(lines.slice(start, end + 1).join('\n')) : undefined;
    if (key === undefined) continue;
    const isHeader = /^\s*\[/.test(lines[start] ?? '');
    const section = isHeader ? top : (sections.at(-1) ?? top);
    if (key && !section.has(key)) section.set(key, start + 1);
    if (isHeader && key === 'rule' && /^\s*\[\[[^.]*\]\]/.test(line)) sections.push(new Map([['', start + 1]]));
    start = end + 1;
  }
  return sections;
}

const isTable = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function sectionOf(table: object, lines: ReadonlyMap<string, number> | undefined, fallback: number): Section {
  const line = lines?.get('') ?? fallback;
  return {
    line,
    entries: Object.entries(table).map(([key, value]) => ({ key, value, line: lines?.get(key) ?? line })),
  };
}

export function parseSections(text: string): { top: Section; rules: Section[] } {
  const { rule: rules = [], ...top } = parseWhole(text);
  const [topLines, ...ruleLines] = findLines(text);
  const firstLine = topLines?.get('rule') ?? 1;
  if (!Array.isArray(rules) || !rules.every(isTable))
    throw new LineFailure(firstLine, 'expected [[rule]], with two pairs of brackets');
  return {
    top: sectionOf(top, topLines, 1),
    rules: rules.map((rule, index) => sectionOf(rule, ruleLines[index], firstLine)),
  };
}
