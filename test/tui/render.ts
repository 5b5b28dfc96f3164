// Renders the components with Ink, with a record of calls in place of every operation.
import { EventEmitter } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { stripVTControlCharacters } from 'node:util';
import { InputRouter } from '../../src/tui/input-router.ts';
import { mount } from '../../src/tui/mount.tsx';
import { DEFAULT_SETTINGS } from '../../src/tui/settings.ts';
import { openDialog } from '../../src/tui/state/dialog.ts';
import { initialState } from '../../src/tui/state/state.ts';
import { Store } from '../../src/tui/state/store.ts';
import { InputDecoder } from '../../src/tui/terminal/input.ts';
import { MAPS_REPORT, sampleSystem } from './sample-system.ts';

const COLOURFUL = { hasColor: true, hasUnicode: true };

function recording(calls: unknown[][], answers = {}) {
  const made = {};
  const record =
    (name: string) =>
    (...args) => {
      calls.push([name, ...args]);
      return answers[name]?.(...args);
    };
  return new Proxy(made, { get: (_, name: string) => (made[name] ??= record(name)) });
}

function sampleAnswers(store: Store, report) {
  const place = { path: '/store', room: store.state.system.machine.store };
  return {
    readAreas: async ({ rssBytes }) => ({ report: MAPS_REPORT, complaint: '', rssBytes, endedAt: 0, tookMs: 1 }),
    readSummaries: async (pids) => pids.map(() => report),
    confirmDump(targets, isTree = false) {
      const choices = { targets, members: targets, isTree, place, compression: 'auto' };
      store.dispatch(openDialog, { kind: 'dump', choices });
    },
  };
}

/** Long enough for an effect's promise to resolve, and for React to render what it brought. */
async function settle() {
  for (let turn = 0; turn < 6; turn++) await nextTurn();
}

export async function renderScreen({
  width = 120,
  height = 30,
  theme = COLOURFUL,
  system = sampleSystem(),
  report = MAPS_REPORT,
  ...flags
} = {}) {
  const store = new Store(initialState({ width, height }, system, DEFAULT_SETTINGS));
  const router = new InputRouter(store, flags.readonly === true);
  const calls: unknown[][] = [];
  const frames: string[] = [];
  const sink = Object.assign(new EventEmitter(), { columns: width, write: (frame: string) => frames.push(frame) > 0 });
  const operations = recording(calls, sampleAnswers(store, report));
  const ink = mount({ options: flags, theme, store, router, operations, controls: recording(calls) }, sink);
  await settle();
  const text = () => stripVTControlCharacters(frames.at(-1)).replace(/ +$/gm, '');
  /** All at once, as one read from the terminal. */
  const type = async (bytes: string) => {
    const decoder = new InputDecoder();
    await router.take([...decoder.push(bytes), ...decoder.flush()]);
    await settle();
  };
  return {
    store,
    frames,
    text,
    type,
    calls: (name: string) => calls.filter(([called]) => called === name).map(([, ...args]) => args),
    selected: () => /^>. *(\S.*)$/m.exec(text())?.[1],
    pids: () => [...text().matchAll(/^[> ][* ] *(\d+) /gm)].map(([, pid]) => Number(pid)),
    async dispatch(reducer, ...args) {
      store.dispatch(reducer, ...args);
      await settle();
    },
    click(label: string) {
      const lines = text().split('\n');
      const y = lines.findIndex((line) => line.includes(label));
      return type(`\x1b[<0;${lines[y].indexOf(label) + 1};${y + 1}M`);
    },
    close: () => ink.unmount(),
  };
}
