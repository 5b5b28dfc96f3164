// Every view and dialog, and the way to it.
import { openDialog } from '../../src/tui/state/dialog.ts';
import { groupProcesses } from '../../src/tui/state/processes.ts';
import { openRoomDialog } from '../../src/tui/state/room.ts';
import { addOperation, advanceOperation } from '../../src/tui/state/running.ts';
import { say } from '../../src/tui/state/screen.ts';
import { renderScreen } from './render.ts';
import { MIB, sampleSystem, WATCHER } from './sample-system.ts';

const DOWN = '\x1b[B';

export function startDumping(state) {
  const progress = { pid: 10, name: 'redis', phase: 'writing', totalBytes: 800 * MIB };
  const added = addOperation(state, 1, { verb: 'Dumping', subject: '10 (redis)', pids: [10] });
  const begun = advanceOperation(added, 1, { ...progress, doneBytes: 0 }, 0);
  return advanceOperation(begun, 1, { ...progress, doneBytes: 200 * MIB }, 1000);
}

const complain = (state) => say(state, 'Cannot dump 10 (redis): the disk is full. '.repeat(4), 'bad');

function groupByProgram(state) {
  const [, redis, java, helper] = state.system.processes;
  const applications = [
    { key: 'a', kind: 'unit', name: 'redis.service', cgroup: '0::/system.slice/redis.service', members: [redis] },
    { key: 'b', kind: 'program', name: 'java', members: [java, helper] },
  ];
  const sharedFigures = new Map([['b', { heldBytes: 400 * MIB, freeableBytes: 100 * MIB }]]);
  return groupProcesses(state, true, { ...state.system, applications, sharedFigures });
}

function doubtDump(state) {
  const gain = { gainBytes: 18 * MIB, shortfalls: [{ text: '200 MiB stays because they share it since fork.' }] };
  return openDialog(state, { kind: 'little-gain', choices: { members: state.system.processes.slice(2, 4) }, gain });
}

function proposeRoom(state) {
  const job = (pid, name, kind, mib) => ({ pid, pids: [pid], title: name, kind, bytes: mib * MIB, pools: ['all'] });
  const idle = [job(20, 'java', 'stopped', 500), job(10, 'redis', 'idle', 890)];
  const candidates = [...idle.map((one) => ({ ...one, isAllowed: true })), job(50, 'make', 'working', 300)];
  return openRoomDialog(state, '6G', { lacks: [{ pool: 'all', bytes: 1024 * MIB }], candidates, spared: [] });
}

function doubtRestore(state) {
  const targets = [{ pid: 40, name: 'batch', signal: { name: 'SIGHUP', fatal: true } }];
  return openDialog(state, { kind: 'signal-waits', choices: { targets, signalled: targets } });
}

/** The keys to type, what the screen then shows, and what is so beforehand. */
export const SCENES = {
  processes: ['', /\[Processes\][\s\S]*RSS▼[\s\S]*> +40 .*dumped +\[90M, 3h\] batch[\s\S]*── 40 batch/],
  tree: [
    `t${DOWN}${DOWN}  \\ini|red|java\r`,
    /TOTAL[\s\S]*\* 10 .*├─ redis[\s\S]*└─ java[\s\S]*2 processes tagged, frees 1\.4 GiB · filter ini/,
  ],
  applications: [
    '\r',
    /\[Applications\][\s\S]*960M +660M .*▾ java \(2 processes\)\n.*├─ java.*\n.*└─.*\n.*▸ redis\.service[\s\S]*shared memory 400 MiB/,
    { prepare: groupByProgram },
  ],
  search: ['/nothing', /Search: nothing_ {2}not found\nEnter Done {2}Esc Cancel {2}Ctrl-U Clear {2}F3 Next/],
  message: ['', /the disk is full\.\nd Dump/, { prepare: complain }],
  progress: ['', /Dumping 10 \(redis\) ■+·+ +25% 200 MiB of 800 MiB, 200 MiB\/s, 3 s left/, { prepare: startDumping }],
  maps: ['10\r\r', /written to the image 880 MiB[\s\S]*▾ Heap[\s\S]*▸ Files \(10 areas\)[\s\S]*locked it/],
  images: ['i', /> +40 batch +dumped[\s\S]*41 gone +orphaned[\s\S]*dumped: its process waits for it/],
  history: [
    'g',
    /Available memory 5\.0G.*GREW\n.*\+300M +java 20\n.*SHRANK\n.*-40M +make ended[\s\S]*└─+d─+r─+\n[\s\S]*▲[\s\S]*d dump · r restore · \* both/,
  ],
  'no watcher': ['w', /The watcher is off\. W switches it on\./],
  watchers: ['w', /watcher on[\s\S]*Watcher 900: .*\n.*Dumped 40.*\n.*Watching/, { watchers: [WATCHER] }],
  help: ['?', /\[Help\][\s\S]*dump the tagged processes.*\n/],
  dump: ['30\rd', /Dump 30 \(sshd\)\?[\s\S]*Warning: [\s\S]*Frees 890 MiB and writes 880 MiB; 10 MiB stays/],
  'little gain': [
    '',
    /Pause 2 processes for only 18 MiB\?.*\n.*since fork[\s\S]*y Dump anyway/,
    { prepare: doubtDump },
  ],
  place: ['10\rdo/mnt', /Compression: auto[\s\S]*File or folder \(empty for the store\): \/mnt_/],
  room: [
    `${DOWN}${DOWN} `,
    /Make 6G available\?[\s\S]*1\.3 GiB from 3 jobs.*\n.*\[x] +500 MiB +stopped.*\n.*\[x] +524 MiB of 890 MiB.*\n.*> \[x] +300 MiB +working/,
    { prepare: proposeRoom },
  ],
  signal: ['k', /Send a signal to 40 \(batch\).*\n│ > 15 SIGTERM/],
  'signal to the dumped': ['k9\r', /SIGKILL ends it at once[\s\S]*r Restore, then send {2}s Send now/],
  'signal waits': [
    '',
    /Restore 40 \(batch\)\?.*\n.*40 \(batch\): SIGHUP is waiting, and will end it[\s\S]*y Restore anyway/,
    { prepare: doubtRestore },
  ],
  sort: ['>', /Sort by[\s\S]*> RSS +resident memory/],
  user: ['u', /Show the processes of.*\n│ > \(everyone\).*\n│ {3}ann.*\n│ {3}root/],
  prune: ['ix', /Prune 1 image\?[\s\S]*It frees 90 MiB/],
  'start watcher': ['W', /Switch the watcher on\?[\s\S]*all that you may dump/],
  'stop watcher': ['W', /Switch the watcher off\?[\s\S]*Watcher 900 restores/, { watchers: [WATCHER] }],
  quit: ['q', /An operation is still running[\s\S]*y Stop it and quit/, { prepare: startDumping }],
};

export async function renderScene(name: string, options = {}) {
  const [keys, , { prepare, watchers = [] } = {}] = SCENES[name];
  const screen = await renderScreen({ system: sampleSystem({ watchers }), ...options });
  if (prepare) await screen.dispatch(prepare);
  await screen.type(keys);
  const shown = { frame: screen.frames.at(-1), text: screen.text(), state: screen.store.state };
  screen.close();
  return shown;
}
