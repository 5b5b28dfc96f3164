// All that the screen knows. The other files here hold its reducers: pure functions from one state to the next.

import type { RestoreRequest } from '../../client/options.ts';
import type { Progress } from '../../operations/progress.ts';
import type { Gain } from '../../operations/reports/gain.ts';
import type { MapsReport } from '../../operations/reports/maps-report.ts';
import type { Candidate, RoomPlan } from '../../operations/room.ts';
import type { Target } from '../../proc/target.ts';
import type { WaitingSignal } from '../../proc/waiting-signal.ts';
import type { Process } from '../../processes/process.ts';
import type { DiskRoom } from '../../store/room.ts';
import type { WatcherStatus } from '../../watch/journal.ts';
import type { Binding } from '../keymap.ts';
import type { Order, SortableColumn } from '../look/columns.ts';
import type { Tone } from '../look/spans.ts';
import type { Settings } from '../settings.ts';
import type { SystemSnapshot } from '../system.ts';
import type { AreaGroup } from '../tables/maps-rows.ts';
import type { Size } from '../terminal/terminal.ts';
import type { TimelineChoices } from '../timeline.ts';

export const TABS = ['processes', 'images', 'history', 'watchers'] as const;
export type Tab = (typeof TABS)[number];
export type ViewName = Tab | 'maps' | 'help';
export type ListName = 'processes' | 'maps' | 'images' | 'menu';
export type PageName = 'watchers' | 'help';
/** Who takes keys. `operation` only takes those that cancel one. */
export type KeyLayer = 'prompt' | 'dialog' | 'operation' | 'view' | 'screen';

/** A selected row, and a window over rows that keep moving. */
export interface Selection {
  /** The row is known by this, never by its position. Undefined until there has been a row to select. */
  readonly key?: string;
  readonly index: number;
  readonly top: number;
  /** Set while the rows change at the user's wish: if the row goes, the one with this key or the first is selected. */
  readonly fallback?: string;
}

export interface ProcessesState {
  readonly filter: string;
  readonly uids?: readonly number[];
  /** The latest search. */
  readonly query: string;
  readonly tagged: ReadonlySet<Process>;
  /** The keys of the processes whose branches are folded. */
  readonly folded: ReadonlySet<string>;
  /** The keys of the applications that show their processes. */
  readonly unfolded: ReadonlySet<string>;
  /** How far the commands are scrolled to the right. */
  readonly shift: number;
}

export interface MapsReading {
  /** Undefined if it failed. */
  readonly report?: MapsReport;
  readonly complaint: string;
  /** It did not look for pages of zeros. */
  readonly isQuick: boolean;
  /** The process's size when it began. */
  readonly rssBytes: number;
  readonly endedAt: number;
  readonly tookMs: number;
}

export interface MapsState {
  readonly process: Process;
  readonly reading?: MapsReading;
  readonly query: string;
  /** The areas that match the query. */
  readonly groups: readonly AreaGroup[];
  readonly opened: ReadonlySet<string>;
}

export interface ImagePlace {
  /** Undefined for the store. */
  readonly output?: string;
  /** The output, the store, or where the images are that the dump adds to. */
  readonly path: string;
  /** Or why it can't be known. */
  readonly room: DiskRoom | string;
}

export type Member = Pick<Process, 'pid' | 'name' | 'rssBytes' | 'freeableBytes' | 'privateFreeableBytes'> &
  Partial<Pick<Process, 'rollup' | 'isPartlyDumped' | 'dump' | 'gpuUse'>>;

/** `all`, `fits` for as much as the place has room for, or what `--free` takes, such as `25%` or `2G`. */
export type Amount = string;

export interface DumpChoices {
  readonly targets: readonly Process[];
  /** The targets, with their descendants for a tree. */
  readonly members: readonly Member[];
  readonly isTree: boolean;
  /** For an application. With a cgroup, that is what is dumped. */
  readonly name?: string;
  readonly cgroup?: string;
  readonly includeShared?: boolean;
  readonly includeNamed?: boolean;
  /** A dumptop stays behind, and restores them when they are needed. */
  readonly wake?: boolean;
  /** All, unless given. */
  readonly amount?: Amount;
  readonly label?: string;
  readonly place: ImagePlace;
  readonly compression: 'auto' | 'zstd' | 'none';
}

export interface RestoreChoices {
  readonly targets: readonly Target[];
  readonly request?: RestoreRequest;
  /** Those of the targets that a signal waits for. */
  readonly signalled: ReadonlyArray<Pick<Target, 'pid' | 'name'> & { readonly signal: WaitingSignal }>;
}

export interface RoomChoices {
  /** As for `run --need`. */
  readonly need: string;
  readonly plan: RoomPlan;
  readonly ticked: readonly Candidate[];
}

export type DialogState =
  | { readonly kind: 'room'; readonly choices: RoomChoices }
  | { readonly kind: 'dump'; readonly choices: DumpChoices }
  | { readonly kind: 'little-gain'; readonly choices: DumpChoices; readonly gain: Gain }
  | { readonly kind: 'signal-waits'; readonly choices: RestoreChoices }
  | { readonly kind: 'signal'; readonly targets: readonly Process[] }
  | { readonly kind: 'signal-dumped'; readonly targets: readonly Process[]; readonly signal: NodeJS.Signals }
  | {
      readonly kind: 'sort';
      readonly columns: readonly SortableColumn<never>[];
      readonly order: Order;
      readonly onSort: (order: Order) => void;
    }
  | { readonly kind: 'user' }
  | { readonly kind: 'prune' }
  | { readonly kind: 'start-watcher' }
  | { readonly kind: 'stop-watcher'; readonly watcher: WatcherStatus }
  | { readonly kind: 'quit' };

export interface PromptState {
  readonly label: string;
  readonly text: string;
  readonly remark?: string;
  /** Hears every change. It may return a remark, such as "not found". */
  onChange?(text: string): string | undefined;
  onAccept?(text: string): void;
  onCancel?(): void;
  onNext?(): void;
}

export interface Message {
  readonly text: string;
  readonly tone: Tone;
}

/** A command that runs on the user's behalf. */
export interface RunningOperation {
  readonly id: number;
  readonly verb: 'Dumping' | 'Restoring' | 'Verifying' | 'Pruning' | 'Looking';
  readonly subject: string;
  readonly pids: readonly number[];
  readonly isCancelling: boolean;
  readonly progress?: Progress;
  /** When the bytes of the present process began to move, and how long before the latest progress that was. */
  readonly copyStartedAt: number;
  readonly copyMs: number;
}

export interface ScreenState {
  readonly size: Size;
  readonly system: SystemSnapshot;
  readonly settings: Readonly<Settings>;
  readonly isPaused: boolean;
  readonly tab: Tab;
  /** The maps cover the tab, and the help covers both. */
  readonly maps?: MapsState;
  readonly isHelpOpen: boolean;
  readonly processes: ProcessesState;
  readonly timeline: TimelineChoices;
  readonly selections: Readonly<Record<ListName, Selection>>;
  /** The first line in sight. */
  readonly pageTops: Readonly<Record<PageName, number>>;
  readonly dialog?: DialogState;
  /** How many lines the dialog has under its title. */
  readonly dialogLines: number;
  readonly prompt?: PromptState;
  readonly message?: Message;
  readonly running: readonly RunningOperation[];
  /** The ids of the dumps that last made room. */
  readonly batch: readonly string[];
  /** The keys that the mounted components take. */
  readonly bindings: Readonly<Partial<Record<KeyLayer, readonly Binding[]>>>;
}

export const FIRST_ROW: Selection = { index: 0, top: 0 };

export function initialState(size: Size, system: SystemSnapshot, settings: Settings): ScreenState {
  return {
    size,
    system,
    settings,
    isPaused: false,
    tab: 'processes',
    isHelpOpen: false,
    processes: { filter: '', query: '', tagged: new Set(), folded: new Set(), unfolded: new Set(), shift: 0 },
    timeline: {},
    selections: { processes: FIRST_ROW, maps: FIRST_ROW, images: FIRST_ROW, menu: FIRST_ROW },
    pageTops: { watchers: 0, help: 0 },
    dialogLines: 0,
    running: [],
    batch: [],
    bindings: {},
  };
}
