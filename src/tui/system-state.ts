import type { EngineName } from '../engine/engine.ts';
import { chooseEngine, type EngineChoice } from '../engine/select.ts';
import { UserNames } from '../proc/users.ts';
import { DumpList } from '../processes/dump-list.ts';
import { ProcessHistory } from '../processes/history.ts';
import { Machine } from '../processes/machine.ts';
import { ProcessTable } from '../processes/table.ts';
import { listWatchers, type WatcherStatus } from '../watch/journal.ts';

function readWatchers(): WatcherStatus[] {
  try {
    return listWatchers();
  } catch {
    // The list of dumps says what is wrong with the store.
    return [];
  }
}

/** Everything that the screen shows about the system. */
export class SystemState {
  readonly table: ProcessTable;
  readonly dumpList: DumpList;
  readonly machine = new Machine();
  readonly history = new ProcessHistory();
  readonly users = new UserNames();
  engine: EngineName = 'ptrace';
  watchers: readonly WatcherStatus[] = [];
  /** Rises with each refresh, so that a view knows when to sort again. */
  version = 0;
  refreshedAt = 0;
  private dumpedIds: ReadonlySet<string> | undefined;

  constructor(
    only: readonly number[] | undefined,
    private readonly engineChoice: EngineChoice,
  ) {
    this.table = new ProcessTable(only);
    this.dumpList = new DumpList(only);
  }

  async refresh(): Promise<void> {
    await this.table.refresh();
    await this.dumpList.refresh(this.table);
    await Promise.all([this.machine.refresh(this.countEvents()), this.history.refresh()]);
    this.engine = chooseEngine(this.engineChoice);
    this.watchers = readWatchers();
    this.refreshedAt = performance.now();
    this.version++;
    void this.users.lookUp();
  }

  /** Whoever did them: this screen, another dumptop, or `cat`. */
  private countEvents(): { dumps: number; restores: number } {
    const dumped = this.dumpList.dumps.filter(({ state }) => state === 'dumped');
    const now = new Set(dumped.map(({ pid, id }) => `${pid}:${id}`));
    const before = this.dumpedIds ?? now;
    this.dumpedIds = now;
    const isRunning = (id: string): boolean => Boolean(this.table.find(Number.parseInt(id, 10))?.rssBytes);
    return {
      dumps: [...now].filter((id) => !before.has(id)).length,
      restores: [...before].filter((id) => !now.has(id) && isRunning(id)).length,
    };
  }
}
