// Every key, in one place: the views, the key bar, the help and the man page all read this.

export interface Binding<Action extends string = string> {
  readonly action: Action;
  /** The first is the one that the key bar shows. */
  readonly keys: readonly string[];
  /** Empty where that of the binding before it covers both. */
  readonly help: string;
  /** Its name in the key bar, if it has a place there. */
  readonly label?: string;
  /** `--readonly` turns it off. */
  readonly changes?: boolean;
}

function bind<Action extends string>(
  action: Action,
  keys: string,
  help: string,
  more?: Pick<Binding, 'label' | 'changes'>,
): Binding<Action> {
  return { action, keys: keys.split(' ').map((key) => (key === 'space' ? ' ' : key)), help, ...more };
}

export type ActionsOf<Keys extends readonly Binding[]> = Record<Keys[number]['action'], () => void>;

export const MOVE_KEYS = [
  bind('up', 'up ctrl-p', 'move'),
  bind('down', 'down ctrl-n', ''),
  bind('pageUp', 'pageup', 'a page up or down'),
  bind('pageDown', 'pagedown', ''),
  bind('first', 'home', 'the first or last row'),
  bind('last', 'end', ''),
];

export const GLOBAL_KEYS = [
  bind('nextView', 'tab', 'the next view, or the one before', { label: 'View' }),
  bind('previousView', 'shift-tab', ''),
  bind('images', 'i', 'the dumped processes'),
  bind('history', 'g', 'a day of graphs, and who grew'),
  bind('watchers', 'w', 'what the watchers have done'),
  bind('switchWatcher', 'W', 'switch the watcher on or off', { changes: true }),
  bind('back', 'escape', 'cancel a dump or a restore; else go back'),
  bind('pause', 'Z', 'pause the figures, or go on'),
  bind('redraw', 'ctrl-l', 'refresh and draw again'),
  bind('suspend', 'ctrl-z', 'go to the background'),
  bind('help', '? h f1', 'this help', { label: 'Help' }),
  bind('quit', 'q f10 ctrl-c', 'quit; dumped processes stay dumped', { label: 'Quit' }),
];

export const PROCESS_KEYS = [
  bind('dump', 'd', 'dump the tagged processes, or the selected one', { label: 'Dump', changes: true }),
  bind('restore', 'r', 'restore them', { label: 'Restore', changes: true }),
  bind('dumpTree', 'D', 'dump or restore with descendants', { changes: true }),
  bind('restoreTree', 'R', '', { changes: true }),
  bind('makeRoom', 'F', 'make room: propose jobs to dump for an amount', { label: 'Room', changes: true }),
  bind('undoRoom', 'B', 'bring that batch back', { changes: true }),
  bind('maps', 'enter', "the process's memory, area by area", { label: 'Maps' }),
  bind('applications', 'a', 'by application or by process', { label: 'Apps' }),
  bind('search', '/', 'search by command or PID; the next match', { label: 'Search' }),
  bind('searchNext', 'f3 n', ''),
  bind('filter', 'f4 \\', 'show only what matches', { label: 'Filter' }),
  bind('user', 'u', "show only one user's"),
  bind('tree', 'f5 t', 'tree or list', { label: 'Tree' }),
  bind('fold', '+ - =', 'fold or unfold a row'),
  bind('sort', 'f6 > < .', 'sort by a column; invert the order', { label: 'Sort' }),
  bind('invert', 'I', ''),
  bind('sortByMemory', 'M', 'by memory, CPU, PID, growth, change, idle time'),
  bind('sortByCpu', 'P', ''),
  bind('sortByPid', 'N', ''),
  bind('sortByGrowth', 'G', ''),
  bind('sortByChange', 'C', ''),
  bind('sortByIdle', 'T', ''),
  bind('startChangeAnew', 'z', 'count CHANGE from now'),
  bind('tag', 'space', 'tag; tag with descendants; untag all', { label: 'Tag' }),
  bind('tagTree', 'c', ''),
  bind('untag', 'U', ''),
  bind('signal', 'f9 k', 'send a signal', { label: 'Signal', changes: true }),
  bind('kernelThreads', 'K', 'show or hide kernel threads'),
  bind('paths', 'p', 'show or hide whole command lines'),
  bind('scrollLeft', 'left', 'scroll the commands'),
  bind('scrollRight', 'right', ''),
];

/** The same keys, as the key bar names them in the view by application. */
export const APPLICATION_KEYS = PROCESS_KEYS.map((binding) => {
  const labels: Partial<Record<typeof binding.action, string>> = { maps: 'Open', applications: 'Processes' };
  return { ...binding, label: labels[binding.action] ?? binding.label };
});

/** On the row of several dumps, in the view by process. */
export const FOLDED_KEYS = PROCESS_KEYS.map((binding) =>
  binding.action === 'maps' ? { ...binding, label: 'Open' } : binding,
);

export const MAPS_KEYS = [
  bind('leave', 'escape backspace', 'back to the processes', { label: 'Back' }),
  bind('fold', 'enter space + -', 'open or close a group', { label: 'Open' }),
  bind('open', 'right', 'open a group; close it'),
  bind('close', 'left', ''),
  bind('foldAll', '* t', 'open or close all', { label: 'All' }),
  bind('dump', 'd', 'dump the process; restore it', { label: 'Dump', changes: true }),
  bind('restore', 'r', '', { label: 'Restore', changes: true }),
  bind('search', '/ f3 f4 \\', 'show only the areas that match', { label: 'Search' }),
  bind('sort', 'f6 > < .', 'sort by a column; invert the order', { label: 'Sort' }),
  bind('invert', 'I', ''),
  bind('reload', 'f5', 'read the areas again'),
];

export const IMAGE_KEYS = [
  bind('restore', 'r enter', 'restore the process; restore all', { label: 'Restore', changes: true }),
  bind('restoreAll', 'R', '', { label: 'Restore all', changes: true }),
  bind('restoreFrom', 'f', 'restore from a file or a command that you name', { label: 'From file', changes: true }),
  bind('dump', 'd', 'take more from a partly dumped process', { changes: true }),
  bind('verify', 'v', "verify the image's checksums", { label: 'Verify' }),
  bind('prune', 'x', 'remove the images that no process needs', { label: 'Prune', changes: true }),
];

export const HISTORY_KEYS = [
  bind('earlier', 'left', 'move the cursor in time', { label: 'Earlier' }),
  bind('later', 'right', '', { label: 'Later' }),
  bind('zoomIn', '+ = up', 'show less time; more, up to 24 hours', { label: 'Zoom in' }),
  bind('zoomOut', '- down', '', { label: 'Zoom out' }),
  bind('muchEarlier', 'pageup', 'move the cursor by ten columns'),
  bind('muchLater', 'pagedown', ''),
  bind('first', 'home', 'move the cursor to either end'),
  bind('last', 'end', ''),
];

export const WATCHER_KEYS = [bind('switchWatcher', 'W', '', { label: 'On/off', changes: true })];

export const HELP_KEYS = [
  bind('leave', 'escape q ? h f1 enter', '', { label: 'Back' }),
  ...MOVE_KEYS.map((binding) => (binding.action === 'pageDown' ? { ...binding, label: 'More' } : binding)),
];

export const OPERATION_KEYS = [bind('cancel', 'escape ctrl-c', '')];

const CANCEL_KEY = bind('cancel', 'n escape q ctrl-c', '', { label: 'Cancel' });

/** Enter is never an answer: it may be left over from the step before. */
function questionKeys(label: string): Array<Binding<'confirm' | 'cancel'>> {
  return [bind('confirm', 'y', '', { label }), CANCEL_KEY];
}

export const PRUNE_KEYS = questionKeys('Prune');
export const START_WATCHER_KEYS = questionKeys('Switch on');
export const STOP_WATCHER_KEYS = questionKeys('Switch off');
export const SIGNAL_WAITS_KEYS = questionKeys('Restore anyway');
export const QUIT_KEYS = questionKeys('Stop it and quit');

export const SIGNAL_DUMPED_KEYS = [
  bind('restoreFirst', 'r', '', { label: 'Restore, then send' }),
  bind('sendNow', 's', '', { label: 'Send now' }),
  CANCEL_KEY,
];

export const DUMP_KEYS = [
  bind('confirm', 'y Y', '', { label: 'Dump' }),
  CANCEL_KEY,
  bind('fit', 'a', '', { label: 'As much as fits' }),
  bind('share', 'f', '', { label: 'Amount' }),
  bind('size', 't', '', { label: 'Type amount' }),
  bind('wake', 'w', '', { label: 'Wake' }),
  bind('place', 'o', '', { label: 'Place' }),
  bind('label', 'l', '', { label: 'Label' }),
  bind('compress', 'c', '', { label: 'Compress' }),
  bind('includeShared', 's', ''),
  bind('includeNamed', 'm', ''),
];

export const ROOM_KEYS = [
  ...questionKeys('Dump'),
  bind('toggle', 'space', '', { label: 'Tick or untick' }),
  ...MOVE_KEYS,
];

export const LITTLE_GAIN_KEYS = [...questionKeys('Dump anyway'), bind('back', 'b', '', { label: 'Back' })];

export const MENU_KEYS = [
  bind('choose', 'enter', '', { label: 'Choose' }),
  bind('cancel', 'escape q ctrl-c', '', { label: 'Cancel' }),
  ...MOVE_KEYS,
];

export const PROMPT_KEYS = [
  bind('accept', 'enter', '', { label: 'Done' }),
  bind('cancel', 'escape ctrl-c', '', { label: 'Cancel' }),
  bind('erase', 'backspace', ''),
  bind('clear', 'ctrl-u', '', { label: 'Clear' }),
];

export const SEARCH_PROMPT_KEYS = [...PROMPT_KEYS, bind('next', 'f3 down', '', { label: 'Next' })];

export const KEY_SECTIONS: ReadonlyArray<readonly [title: string, bindings: readonly Binding[]]> = [
  ['Processes', PROCESS_KEYS],
  ['Everywhere', [...GLOBAL_KEYS, ...MOVE_KEYS]],
  ['Maps', MAPS_KEYS],
  ['Dumped', IMAGE_KEYS],
  ['History', HISTORY_KEYS],
];

const KEY_NAMES: Readonly<Record<string, string>> = { ' ': 'Space', escape: 'Esc', pageup: 'PgUp', pagedown: 'PgDn' };

/** As it is written on the keyboard. */
export function keyName(key: string): string {
  return KEY_NAMES[key] ?? (key.length === 1 ? key : key.replace(/\b\w/g, (letter) => letter.toUpperCase()));
}

/** The lines of the help and of the man page. */
export function helpEntries(bindings: readonly Binding[]): Array<{ names: string[]; help: string }> {
  const entries: Array<{ names: string[]; help: string }> = [];
  for (const { keys, help } of bindings) {
    if (help !== '') entries.push({ names: [], help });
    entries.at(-1)?.names.push(...keys.map(keyName));
  }
  return entries;
}
