import { toFailure } from '../errors.ts';
import type { Prompt } from './dialogs/prompt.ts';
import { ask } from './dialogs/question.ts';
import { Jobs } from './jobs.ts';
import { type ActionsOf, GLOBAL_KEYS } from './keymap.ts';
import type { Tone } from './look/spans.ts';
import type { Desk, Dialog, Responder, ScreenOptions, View } from './model.ts';
import { loadSettings, type Settings, saveSettings } from './settings.ts';
import { SystemState } from './system-state.ts';
import { GuardView, offerGuard } from './views/guard.ts';
import { HelpView } from './views/help.ts';
import { ImagesView } from './views/images.ts';
import { ProcessesView } from './views/processes.ts';

const MESSAGE_LIFE_MS = 10_000;

/** What a session needs from the program around it. */
export interface Host {
  redraw(): void;
  repaint(): void;
  suspend(): void;
  quit(): void;
}

const HISTORY: View = { title: 'History', bindings: [], actions: {}, body: () => ({ kind: 'history' }) };

/** The state of the screen, and what each key does to it. */
export class Session implements Desk, Responder {
  readonly bindings = GLOBAL_KEYS;
  readonly system: SystemState;
  readonly jobs = new Jobs(() => this.redraw());
  readonly views: readonly [processes: View, images: View, history: View, guard: View];
  settings = loadSettings();
  dialog: Dialog | undefined;
  prompt: Prompt | undefined;
  message: { readonly text: string; readonly tone: Tone; readonly until: number } | undefined;
  isPaused = false;
  private tab = 0;
  private covers: View[] = [];
  private refreshing = Promise.resolve();

  readonly actions: ActionsOf<typeof GLOBAL_KEYS> = {
    nextView: () => this.show(this.views[this.tab + 1]),
    previousView: () => this.show(this.views.at(this.tab - 1)),
    images: () => this.visit(this.views[1]),
    history: () => this.visit(this.views[2]),
    watchers: () => this.visit(this.views[3]),
    guard: () => offerGuard(this),
    back: () => this.view.clear?.() || this.show(),
    help: () => this.cover(new HelpView(this)),
    pause: () => {
      this.isPaused = !this.isPaused;
    },
    redraw: () => {
      this.host.repaint();
      void this.refresh();
    },
    suspend: () =>
      this.jobs.running.length > 0 ? this.say('Wait for the job, or cancel it with Esc.') : this.host.suspend(),
    quit: () => {
      if (this.jobs.running.length === 0) return this.host.quit();
      const sentence = 'Cancelling is safe: each process goes on running, or stays dumped.';
      ask(this, 'A job is still running', [sentence], [{ key: 'y', label: 'Stop it and quit', act: this.host.quit }]);
    },
  };

  constructor(
    readonly options: ScreenOptions,
    private readonly host: Host,
  ) {
    this.system = new SystemState(options.pid, options.engine);
    this.views = [new ProcessesView(this), new ImagesView(this), HISTORY, new GuardView(this)];
  }

  get view(): View {
    return this.covers.at(-1) ?? (this.views[this.tab] as View);
  }

  /** Those that get a key, in turn. A prompt or a dialog has the keyboard to itself. */
  get responders(): readonly [Responder, ...Responder[]] {
    const modal = this.prompt ?? this.dialog;
    return modal ? [modal] : [this.view, this];
  }

  press(key: string): void {
    this.message = undefined;
    const isCancelKey = (key === 'escape' || key === 'ctrl-c') && !this.prompt && !this.dialog;
    if (isCancelKey && !(this.view instanceof HelpView) && this.jobs.cancel()) return;
    const responder = this.responders.find(({ bindings }) => bindings.some(({ keys }) => keys.includes(key)));
    const binding = responder?.bindings.find(({ keys }) => keys.includes(key));
    if (!binding) this.responders[0].type?.(key);
    else if (binding.changes && this.options.readonly) this.say('dumptop was started with --readonly.');
    else responder?.actions[binding.action]?.();
  }

  show(view: View = this.views[0]): void {
    if (!this.views.includes(view)) return;
    while (this.covers.length > 0) this.cover();
    this.tab = this.views.indexOf(view);
  }

  cover(view?: View): void {
    if (view) this.covers.push(view);
    else this.covers.pop()?.close?.();
  }

  remember(changes: Partial<Settings>): void {
    this.settings = { ...this.settings, ...changes };
    saveSettings(this.settings);
  }

  /** A failure stays until the next key. */
  say(text: string, tone: Tone = 'plain'): void {
    this.message = {
      text,
      tone,
      until: performance.now() + (tone === 'bad' ? Number.POSITIVE_INFINITY : MESSAGE_LIFE_MS),
    };
    this.redraw();
  }

  /** One at a time, and each from after it was asked for. */
  refresh(): Promise<void> {
    this.refreshing = this.refreshing
      .then(() => this.system.refresh())
      .then(
        () => this.redraw(),
        (error) => this.say(`Cannot refresh: ${toFailure(error).message}.`, 'bad'),
      );
    return this.refreshing;
  }

  redraw(): void {
    this.host.redraw();
  }

  /** The key of a view leads back too. */
  private visit(view: View): void {
    this.show(this.view === view ? undefined : view);
  }
}
