import { existsSync } from 'node:fs';
import { findRefusal, sessionRole } from '../../engine/refusals.ts';
import { toFailure } from '../../errors.ts';
import { isFolder } from '../../operations/destination.ts';
import type { MapsSummary } from '../../operations/maps-report.ts';
import { PAGE_BYTES } from '../../proc/page.ts';
import { findLiveThread, readStat } from '../../proc/stat.ts';
import { listDescendants } from '../../processes/family.ts';
import type { Process } from '../../processes/process.ts';
import { type DiskRoom, readDiskRoom } from '../../store/room.ts';
import { storePath } from '../../store/store.ts';
import { count, sum } from '../../text/figures.ts';
import { formatBytes } from '../../text/sizes.ts';
import type { Binding } from '../keymap.ts';
import { paragraph, type Spans } from '../look/spans.ts';
import type { Desk, Dialog } from '../model.ts';
import { areAvailable, dumpAll, nameAll } from '../operations.ts';
import { survey } from '../survey.ts';
import type { Size } from '../terminal/terminal.ts';
import { Prompt } from './prompt.ts';
import { CANCEL_KEY } from './question.ts';
import { typedPath } from './restore.ts';

const COMPRESSIONS = ['auto', 'zstd', 'none'] as const;
/** Beyond this many processes, a survey of each would take longer than anyone reads the dialog. */
const MAX_SURVEYS = 8;

const DUMP_KEYS: readonly Binding[] = [
  { action: 'confirm', keys: ['y', 'Y'], label: 'Dump', help: '' },
  CANCEL_KEY,
  { action: 'place', keys: ['o'], label: 'Place', help: '' },
  { action: 'compress', keys: ['c'], label: 'Compression', help: '' },
];

type Member = Pick<Process, 'pid' | 'name' | 'freeableBytes'>;

class DumpDialog implements Dialog {
  readonly bindings = DUMP_KEYS;
  readonly title: string;
  private output: string | undefined;
  private room: DiskRoom | string = '';
  private compression = 0;
  private summaries: MapsSummary[] | undefined;
  private readonly surveying = new AbortController();

  readonly actions = {
    cancel: () => {
      this.surveying.abort();
      this.desk.dialog = undefined;
    },
    confirm: () => this.confirm(),
    compress: () => {
      this.compression = (this.compression + 1) % COMPRESSIONS.length;
    },
    place: () => {
      const label = this.members.length > 1 ? 'Folder' : 'File or folder';
      const onAccept = (text: string): void => this.placeAt(text === '' ? undefined : typedPath(text));
      this.desk.prompt = new Prompt(this.desk, {
        label: `${label} (empty for the store)`,
        text: this.output,
        onAccept,
      });
    },
  };

  constructor(
    private readonly desk: Desk,
    private readonly targets: readonly Process[],
    /** The targets, with their descendants for a tree. */
    private readonly members: readonly Member[],
    private readonly isTree: boolean,
  ) {
    const others = members.length - targets.length;
    this.title = `Dump ${nameAll(targets)}${isTree ? ` and ${count(others, 'descendant')}` : ''}? (y/n)`;
    this.placeAt(undefined);
    if (members.length <= MAX_SURVEYS) void this.surveyAll();
  }

  lines({ width }: Size): Spans[] {
    const room = typeof this.room === 'string' ? '' : ` (${formatBytes(this.room.freeBytes)} free)`;
    const names = this.members.slice(0, 6).map((member) => nameAll([member]));
    const more = this.members.length > names.length ? ` and ${this.members.length - names.length} more` : '';
    return [
      ...this.warnings().flatMap((warning) => paragraph(`Warning: ${warning}`, width, 'bad')),
      ...paragraph(this.describeGain(), width, 'strong'),
      ...paragraph(`Image: ${this.output ?? storePath()}${room}`, width),
      [`Compression: ${COMPRESSIONS[this.compression]}`],
      ...(this.members.length > 1 ? paragraph(`As one: ${names.join(', ')}${more}`, width) : []),
      ...paragraph('Nothing is lost. A dumped process stands still until you restore it with r.', width, 'dim'),
    ];
  }

  private describeGain(): string {
    if (!this.summaries) return `Frees about ${formatBytes(sum(this.members, (member) => member.freeableBytes))}.`;
    const total = (figure: 'freedBytes' | 'writtenBytes' | 'staysBytes'): string =>
      formatBytes(sum(this.summaries ?? [], (summary) => summary[figure]));
    return `Frees ${total('freedBytes')} and writes ${total('writtenBytes')}; ${total('staysBytes')} stays.`;
  }

  private get critical(): Member[] {
    return this.members.filter(({ name }) => sessionRole(name) !== undefined);
  }

  private warnings(): string[] {
    const warnings = this.critical.map(
      (member) => `${nameAll([member])} is ${sessionRole(member.name)}, and the session may hang without it.`,
    );
    if (typeof this.room === 'string') return [...warnings, `${this.room}.`];
    if (this.room.isInMemory) warnings.push('this place is in memory (tmpfs), so the image takes what the dump frees.');
    if (sum(this.summaries ?? [], ({ writtenBytes }) => writtenBytes) > this.room.freeBytes) {
      warnings.push('the image fits here only if it compresses well.');
    }
    return warnings;
  }

  private placeAt(output: string | undefined): void {
    this.output = output;
    try {
      this.room = readDiskRoom(output ?? storePath());
    } catch (error) {
      this.room = toFailure(error).message;
    }
  }

  private async surveyAll(): Promise<void> {
    const summaries: MapsSummary[] = [];
    for (const { pid } of this.members) {
      const { summary } = await survey(pid, ['--summary'], this.surveying.signal);
      if (!summary || this.surveying.signal.aborted) return;
      summaries.push(summary);
    }
    this.summaries = summaries;
    this.desk.redraw();
  }

  private confirm(): void {
    const isForced = this.critical.length > 0 || (typeof this.room !== 'string' && this.room.isInMemory);
    // --force would also replace the file, and the user has been warned of nothing like that.
    if (this.output && typeof this.room !== 'string' && !isFolder(this.output) && existsSync(this.output)) {
      this.desk.say(`${this.output} exists. Choose another place with o.`, 'bad');
      return;
    }
    this.actions.cancel();
    const flags = [this.isTree && '--tree', isForced && '--force', this.output && `--output=${this.output}`];
    const given = flags.filter((flag) => typeof flag === 'string');
    void dumpAll(this.desk, this.targets, [`--compress=${COMPRESSIONS[this.compression]}`, ...given]);
  }
}

function descendantsOf(desk: Desk, targets: readonly Process[]): Member[] {
  return listDescendants(targets.map(({ pid }) => pid)).flatMap((pid): Member[] => {
    const [known, stat] = [desk.system.table.find(pid), readStat(pid)];
    if (!stat || known?.isDumped || findLiveThread(pid) === undefined) return [];
    return [known ?? { pid, name: stat.name, freeableBytes: stat.rssPages * PAGE_BYTES }];
  });
}

function findObjection(desk: Desk, targets: readonly Process[]): string | undefined {
  for (const target of targets) {
    const refusal = desk.jobs.of(target.pid) ? undefined : findRefusal(target, { force: true });
    if (refusal) return `Cannot dump ${nameAll([target])}: ${refusal.message}. ${refusal.remedy}`;
  }
  return undefined;
}

/** Says what a dump would do, and does it on `y`. */
export function offerDump(desk: Desk, chosen: readonly Process[], isTree: boolean): void {
  const targets = chosen.filter(({ isDumped }) => !isDumped);
  const objection = findObjection(desk, targets);
  if (targets.length === 0) desk.say(`${nameAll(chosen)}: dumped already. r restores.`);
  else if (objection) desk.say(objection, 'bad');
  else if (areAvailable(desk, targets)) {
    desk.dialog = new DumpDialog(
      desk,
      targets,
      isTree ? [...targets, ...descendantsOf(desk, targets)] : targets,
      isTree,
    );
  }
}
