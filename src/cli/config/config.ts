// What a watcher's file says. Its keys are the flags of `watch`, and each value goes through that flag's own parser.
import { dirname, resolve } from 'node:path';
import { Option } from 'commander';
import { Failure, toFailure } from '../../errors.ts';
import { lookUpId } from '../../proc/users.ts';
import { findNearest } from '../../text/nearest.ts';
import { nonEmpty } from '../arguments.ts';
import { type Config, checkAmounts, type RuleFlags, type WatchFlags } from '../watch-settings.ts';
import { LineFailure } from './line-failure.ts';
import { type Entry, parseSections, type Section } from './sections.ts';

/** They say what kind of run it is, which must not change under a watcher, or depend on a file that may be bad. */
const COMMAND_LINE_ONLY = ['config', 'config-if-present', 'check', 'dry-run', 'json', 'pid', 'help'];
/** An empty list of these would choose everything. */
const NARROWING = ['match', 'user', 'group', 'unit', 'cgroup'];
const TIMES = ['stopped-for', 'idle-for'];
const ACTIONS = [...TIMES, 'budget', 'user-budget'];
/** The flags that a rule may have too. Its own keys follow. */
const IN_RULES = [...NARROWING, 'avoid', 'avoid-user', 'gpu', ...ACTIONS];
const RULE_OPTIONS = [new Option('--name <name>').argParser(nonEmpty), new Option('--never')];

type Keys = ReadonlyMap<string, Option>;

const keysOf = (options: readonly Option[]): Keys => new Map(options.map((option) => [option.name(), option]));

function failOfKey({ key, line }: Entry, keys: Keys, elsewhere: Keys): LineFailure {
  if (COMMAND_LINE_ONLY.includes(key))
    return new LineFailure(line, `${key} can't be set in the file`, `Give --${key} on the command line.`);
  const isInRule = keys.has('never');
  if (elsewhere.has(key)) {
    return isInRule
      ? new LineFailure(line, `${key} is for the whole watcher, not for one rule`, 'Move it above the first [[rule]].')
      : new LineFailure(line, `${key} belongs to a rule`, 'Put [[rule]] above it.');
  }
  const nearest = findNearest(key, [...keys.keys(), ...elsewhere.keys(), 'rule']);
  return new LineFailure(line, `unknown key ${JSON.stringify(key)}`, `The nearest known key is "${nearest}".`);
}

function textOf(value: unknown): string {
  if (typeof value !== 'string' && typeof value !== 'number') throw new Error('expected a text in quotes');
  const text = String(value);
  if (text.includes('\ufffd')) throw new Error('it has a letter that is not UTF-8');
  // In "\bword\b", TOML reads two backspaces, and the pattern would silently match nothing.
  if (/[\b\0]/.test(text)) throw new Error('it has a control character. Put a text with a backslash in single quotes');
  return text;
}

function parseValue(option: Option, value: unknown, folder: string): unknown {
  if (option.isBoolean()) {
    if (typeof value !== 'boolean') throw new Error('expected true or false, without quotes');
    return value;
  }
  const texts = [value].flat().map(textOf);
  if (texts.length === 0 && NARROWING.includes(option.name())) throw new Error('the list is empty');
  let parsed: unknown;
  for (const text of texts) parsed = option.parseArg ? option.parseArg(text, parsed) : text;
  if (texts.length > 1 && !Array.isArray(parsed)) throw new Error('expected one value, not a list');
  return typeof parsed === 'string' && /<(file|folder)>/.test(option.flags) ? resolve(folder, parsed) : parsed;
}

function failOfValue({ key, line }: Entry, error: unknown): LineFailure {
  const { message, remedy } = toFailure(error);
  return new LineFailure(
    line,
    `${key}: ${message.charAt(0).toLowerCase()}${message.slice(1).replace(/\.$/, '')}`,
    remedy,
  );
}

class Reader {
  readonly uids = new Map<string, number>();
  readonly gids = new Map<string, number>();

  constructor(private readonly folder: string) {}

  async read({ entries }: Section, keys: Keys, elsewhere: Keys): Promise<Record<string, unknown>> {
    const flags: Record<string, unknown> = {};
    for (const entry of entries) {
      const option = keys.get(entry.key);
      if (!option) throw failOfKey(entry, keys, elsewhere);
      try {
        const isOff = TIMES.includes(entry.key) && entry.value === 'never';
        const value = isOff ? undefined : parseValue(option, entry.value, this.folder);
        flags[option.attributeName()] = value;
        checkAmounts(flags);
        if (Array.isArray(value)) await this.lookUp(option, value);
      } catch (error) {
        throw failOfValue(entry, error);
      }
    }
    return flags;
  }

  private async lookUp({ flags }: Option, names: readonly string[]): Promise<void> {
    const kind = (['user', 'group'] as const).find((one) => flags.includes(`<${one}`));
    const ids = kind === 'user' ? this.uids : this.gids;
    for (const name of names) if (kind && !ids.has(name)) ids.set(name, await lookUpId(kind, name));
  }
}

function checkNever({ entries }: Section): void {
  const isNever = entries.some(({ key, value }) => key === 'never' && value === true);
  const action = entries.find(({ key }) => ACTIONS.includes(key));
  if (isNever && action)
    throw new LineFailure(action.line, `${action.key} is in a rule that says never`, 'Remove one.');
}

/** `options` are those of `watch`. */
export async function parseConfig(path: string, text: string, options: readonly Option[]): Promise<Config> {
  const sections = parseSections(text);
  if (sections.top.entries.length + sections.rules.length === 0)
    throw new Failure('usage', 'it has no rule and no setting', 'To dump nothing, write a [[rule]] with never = true.');
  const topKeys = keysOf(options.filter((option) => !COMMAND_LINE_ONLY.includes(option.name())));
  const ruleKeys = keysOf([...options.filter((option) => IN_RULES.includes(option.name())), ...RULE_OPTIONS]);
  const reader = new Reader(dirname(path));
  const top: Partial<WatchFlags> = await reader.read(sections.top, topKeys, ruleKeys);
  const rules: RuleFlags[] = [];
  for (const section of sections.rules) {
    rules.push({ ...(await reader.read(section, ruleKeys, topKeys)), line: section.line });
    checkNever(section);
  }
  const lines = new Map(sections.top.entries.map(({ key, line }) => [key, line]));
  if (top.output !== undefined && top.pipe !== undefined)
    throw new LineFailure(lines.get('pipe') ?? 1, "pipe can't be used with output", 'Remove one.');
  return { path, top, rules, lines, uids: reader.uids, gids: reader.gids };
}
