// Joins the state, the operations, the components and the terminal.
import './ink/lazy-segmenter.ts';
import { setTimeout as sleep } from 'node:timers/promises';
import { onWarning } from '../sys/warnings.ts';
import { farewell } from './farewell.ts';
import { InputRouter } from './input-router.ts';
import { detectTheme } from './look/theme.ts';
import { mount } from './mount.tsx';
import { bindOperations } from './operations/all.ts';
import { refresh } from './operations/read.ts';
import { OperationRunner } from './operations/runner.ts';
import type { Services } from './operations/services.ts';
import type { ScreenOptions } from './options.ts';
import { loadSettings, type Settings, saveSettings, withChanges, withFlags } from './settings.ts';
import { narrowProcesses } from './state/processes.ts';
import { resize, say } from './state/screen.ts';
import { initialState } from './state/state.ts';
import { Store } from './state/store.ts';
import { SystemReader } from './system.ts';
import { type Size, Terminal } from './terminal/terminal.ts';

const ENDING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;
/** The second refresh comes early, so that CPU figures are there soon. */
const FIRST_DELAY_MS = 500;

function keepSettingsSaved(store: Store, loaded: Settings): void {
  let remembered = loaded;
  let shown = store.state.settings;
  store.subscribe(() => {
    if (store.state.settings === shown) return;
    remembered = withChanges(remembered, shown, store.state.settings);
    shown = store.state.settings;
    saveSettings(remembered);
  });
}

function createServices(options: ScreenOptions, size: Size): Services {
  const early: string[] = [];
  onWarning((message) => early.push(message));
  const system = new SystemReader(options.pid, options.engine);
  const loaded = loadSettings();
  const settings = withFlags(loaded, options);
  system.groupsApplications = settings.isByApplication;
  const store = new Store(initialState(size, system.snapshot(), settings));
  const { filter = '', uids } = options;
  if (filter || uids) store.dispatch(narrowProcesses, { filter, uids });
  keepSettingsSaved(store, loaded);
  const show = (message: string): void => store.dispatch(say, `Warning: ${message}.`, 'bad');
  early.forEach(show);
  onWarning(show);
  return { options, store, system, runner: new OperationRunner(store) };
}

async function keepFresh(services: Services, signal: AbortSignal): Promise<void> {
  const { delayMs } = services.options;
  let waitMs = Math.min(FIRST_DELAY_MS, delayMs);
  while (await sleep(waitMs, true, { signal }).catch(() => false)) {
    const started = performance.now();
    if (!services.store.state.isPaused) await refresh(services);
    waitMs = Math.max(delayMs / 2, delayMs - (performance.now() - started));
  }
}

/** Runs until the user quits. Returns what to tell them then. */
export async function showScreen(options: ScreenOptions): Promise<string[]> {
  const terminal = new Terminal(options.mouse);
  const services = createServices(options, terminal.size);
  const { store, runner } = services;
  const router = new InputRouter(store, options.readonly === true);
  const quitting = new AbortController();
  const failures: unknown[] = [];
  const quit = (): void => {
    router.close();
    quitting.abort();
  };
  const fail = (error: unknown): void => {
    failures.push(error);
    terminal.close();
    quit();
  };
  for (const name of ENDING_SIGNALS) process.on(name, quit);
  process.on('uncaughtException', fail);
  try {
    await refresh(services);
    terminal.open();
    store.dispatch(resize, terminal.size);
    const controls = { quit, repaint: () => terminal.repaint(), suspend: () => terminal.suspend() };
    const theme = detectTheme(process.env);
    const context = { options, theme, store, router, operations: bindOperations(services), controls };
    mount(context, terminal).waitUntilExit().catch(fail);
    terminal.listen({
      onInput: (inputs) => void router.take(inputs),
      onResize: (size) => store.dispatch(resize, size),
      onHangUp: quit,
    });
    await keepFresh(services, quitting.signal);
    await runner.cancelAll();
    await refresh(services);
  } finally {
    terminal.close();
  }
  if (failures.length > 0) throw failures[0];
  return farewell(store.state.system.dumps);
}
