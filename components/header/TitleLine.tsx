import type { ReactElement } from 'react';
import { countProcesses } from '../../src/text/figures.ts';
import { type Button, spansOfButtons, valueAt, widthOfButtons } from '../../src/tui/look/buttons.ts';
import { meanOf } from '../../src/tui/look/cores.ts';
import { joinFitting, type Spans, widthOfSpans } from '../../src/tui/look/spans.ts';
import { showTab, viewOf } from '../../src/tui/state/navigation.ts';
import { TABS, type Tab, type ViewName } from '../../src/tui/state/state.ts';
import { useMouse } from '../hooks/use-input.ts';
import { useDispatch, useScreen, useScreenState, useSystem } from '../hooks/use-screen.ts';
import { Line } from '../Line.tsx';
import { warningOf } from './Meters.tsx';

interface Props {
  readonly width: number;
  /** The meters have no room for a warning, or for the CPUs. */
  readonly isAlone: boolean;
}

const TITLES: Readonly<Record<ViewName, string>> = {
  processes: 'Processes',
  images: 'Dumped',
  history: 'History',
  watchers: 'Watcher',
  maps: 'Maps',
  help: 'Help',
};
/** Kept free for the facts. */
const FACTS_CELLS = 18;

type TabButton = Button<Tab | undefined>;

/** A narrow terminal shows only the present one. */
function tabButtons(present: ViewName, isByApplication: boolean, width: number): TabButton[] {
  const titles = isByApplication ? { ...TITLES, processes: 'Applications' } : TITLES;
  const button = (view: ViewName): TabButton => ({
    spans: view === present ? [[`[${titles[view]}]`, 'selected']] : [` ${titles[view]} `],
    value: TABS.find((tab) => tab === view),
  });
  const name: TabButton = { spans: [['dumptop ', 'strong']], value: undefined };
  const all = [name, ...[...new Set([...TABS, present])].map(button)];
  return widthOfButtons(all) <= width - FACTS_CELLS ? all : [name, button(present)];
}

/** The tabs, and as many facts as fit beside them. */
export function TitleLine({ width, isAlone }: Props): ReactElement {
  const dispatch = useDispatch();
  const { options } = useScreen();
  const system = useSystem();
  const { corePercents } = system.machine;
  const isPaused = useScreenState((state) => state.isPaused);
  const isByApplication = useScreenState(({ settings }) => settings.isByApplication);
  const tabs = tabButtons(useScreenState(viewOf), isByApplication, width);
  useMouse('tabs', {
    onClick(x) {
      const tab = valueAt(tabs, x);
      if (tab) dispatch(showTab, tab);
    },
  });
  const room = width - widthOfButtons(tabs) - 1;
  const isWatched = system.watchers.length > 0 || system.reports.some(({ summary }) => summary === null);
  const facts: Array<Spans | false> = [
    isPaused && [['PAUSED', 'bad']],
    options.readonly === true && [['READ-ONLY', 'bad']],
    isAlone && warningOf(system, room),
    isWatched && [['watcher on', 'good']],
    [`engine ${system.engine}`],
    [countProcesses(system.processes.reduce((all, { isKernelThread }) => (isKernelThread ? all : all + 1), 0))],
    !isWatched && [['watcher off', 'dim']],
    isAlone && corePercents.size > 0 && [`CPU ${Math.round(meanOf(corePercents))}%`],
  ];
  const right = joinFitting(facts, room);
  const gap = ' '.repeat(Math.max(1, room + 1 - widthOfSpans(right)));
  return <Line spans={[...spansOfButtons(tabs), gap, ...right]} width={width} />;
}
