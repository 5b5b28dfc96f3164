import type { EngineName } from '../engine/engine.ts';
import { chooseEngine, type EngineChoice } from '../engine/select.ts';
import { GpuReader } from '../gpu/reader.ts';
import type { GpuReading } from '../gpu/reading.ts';
import { UserNames } from '../proc/users.ts';
import { Changes } from '../processes/changes.ts';
import { DumpList } from '../processes/dump-list.ts';
import type { Dump } from '../processes/dumps.ts';
import { creditGpuUse } from '../processes/gpu-use.ts';
import { type Application, groupApplications } from '../processes/grouping.ts';
import { ProcessHistory } from '../processes/history.ts';
import { Machine } from '../processes/machine.ts';
import { HistoryClock } from '../processes/moments.ts';
import type { Process } from '../processes/process.ts';
import { Rollups } from '../processes/rollups.ts';
import { ProcessTable, type RefreshNeeds } from '../processes/table.ts';
import { readUnits } from '../processes/units.ts';
import { lazily } from '../sys/libc.ts';
import { listWatchers, type WatcherStatus } from '../watch/journal.ts';
import { type LoggedEvent, readLog } from '../watch/status/log-reader.ts';
import type { WatcherReport } from '../watch/status/report.ts';
import { type SharedFigures, SharedReadings } from './shared-readings.ts';
import { WatcherReports } from './watcher-reports.ts';

/** The histories are thinned once in so many refreshes. */
const THINNING_TURNS = 64;
/** Some hundred events. */
const LOG_BYTES = 32 * 1024;
/** A driver that takes longer has its figures shown a refresh late. */
const GPU_WAIT_MS = 30;

function readWatchers(): WatcherStatus[] {
  try {
    return listWatchers();
  } catch {
    // The list of dumps says what is wrong with the store.
    return [];
  }
}

/** The system at one refresh. The processes, the machine and the history are updated in place, since most stay. */
export interface SystemSnapshot {
  readonly at: number;
  readonly processes: readonly Process[];
  /** Empty except in the view by application. */
  readonly applications: ReadonlyArray<Application<Process>>;
  /** By the application's key. */
  readonly sharedFigures: ReadonlyMap<string, SharedFigures>;
  readonly highestPid: number;
  readonly dumps: readonly Dump[];
  /** The whole store, whatever `-p` says. */
  readonly recorded: readonly Dump[];
  /** Why the store can't be read, if it can't. */
  readonly storeProblem: string;
  readonly machine: Machine;
  /** Undefined without a GPU. */
  readonly gpu?: GpuReading;
  readonly changes: Pick<Changes, 'history' | 'of'>;
  /** Of the selected process. */
  readonly history: ProcessHistory;
  readonly engine: EngineName;
  readonly watchers: readonly WatcherStatus[];
  /** Of root's watchers too. */
  readonly reports: readonly WatcherReport[];
  /** The latest events, which are read only if they are shown. */
  log(): readonly LoggedEvent[];
  readonly users: Pick<UserNames, 'of'>;
  find(pid: number): Process | undefined;
}

/** Reads everything that the screen shows about the system. */
export class SystemReader {
  groupsApplications = false;
  /** The id of the column. */
  sortedBy = '';
  disk: RefreshNeeds['disk'];
  readonly shared = new SharedReadings();
  private readonly table: ProcessTable;
  private readonly dumpList: DumpList;
  private readonly machine = new Machine();
  private readonly gpuReader = new GpuReader();
  private gpu: GpuReading | undefined;
  private readonly changes = new Changes();
  private readonly clock = new HistoryClock();
  private refreshes = 0;
  private readonly history = new ProcessHistory();
  private readonly users = new UserNames();
  private readonly rollups = new Rollups();
  private readonly watcherReports = new WatcherReports();
  private inSight: ReadonlySet<Process> | undefined;
  private dumpedIds: ReadonlySet<string> | undefined;
  private lastReading: Promise<unknown> = Promise.resolve();

  constructor(
    only: readonly number[] | undefined,
    private readonly engineChoice: EngineChoice,
  ) {
    this.table = new ProcessTable(only);
    this.dumpList = new DumpList(only);
  }

  /** One at a time, and each from after it was asked for. */
  read(): Promise<SystemSnapshot> {
    const reading = this.lastReading.then(() => this.refresh());
    this.lastReading = reading.catch(() => {});
    return reading;
  }

  /** Resolves to whether a frame is worth drawing for what it has learnt. */
  async readDetails(inSight: readonly Process[], selected: Process | undefined): Promise<boolean> {
    this.inSight = new Set(selected ? [...inSight, selected] : inSight);
    this.history.follow(selected);
    const hasNewUnits = readUnits(inSight);
    return (await this.rollups.refresh(inSight, selected)) || hasNewUnits;
  }

  /** Makes now the starting point of CHANGE. */
  startChangeAnew(): void {
    this.changes.startAnew(this.table.processes);
  }

  /** What the latest readings found. */
  snapshot(): SystemSnapshot {
    const { table, dumpList, machine, history, users } = this;
    const applications = this.groupsApplications
      ? groupApplications(table.processes.filter((one) => !one.hasEnded))
      : [];
    this.shared.keepOnly(applications);
    return {
      at: performance.now(),
      processes: table.processes,
      applications,
      sharedFigures: this.shared.figures,
      highestPid: table.highestPid,
      dumps: dumpList.dumps,
      recorded: dumpList.recorded,
      storeProblem: dumpList.problem,
      machine,
      gpu: this.gpu,
      changes: this.changes,
      history,
      engine: chooseEngine(this.engineChoice),
      watchers: readWatchers(),
      reports: this.watcherReports.reports,
      log: lazily(() => readLog(() => {}, LOG_BYTES)),
      users,
      find: (pid) => table.find(pid),
    };
  }

  private async refresh(): Promise<SystemSnapshot> {
    this.watcherReports.refresh();
    const gpu = this.gpuReader.read(this.refreshes > 0 ? GPU_WAIT_MS : 0);
    await this.table.refresh(this.inSight, {
      isSwapping: this.machine.isSwapping,
      isSortedByCpu: this.sortedBy === 'cpu',
      disk: this.disk,
    });
    if (this.sortedBy === 'unit') readUnits(this.table.processes);
    await this.dumpList.refresh(this.table);
    const at = this.clock.now();
    this.changes.refresh(this.table, at);
    await Promise.all([this.machine.refresh({ at, ...this.countEvents() }), this.history.refresh()]);
    if (++this.refreshes % THINNING_TURNS === 0) {
      this.machine.thinHistory(at);
      this.changes.history.thin(at);
    }
    this.gpu = await gpu;
    creditGpuUse(this.table.processes, this.gpu);
    void this.users.lookUp();
    return this.snapshot();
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
