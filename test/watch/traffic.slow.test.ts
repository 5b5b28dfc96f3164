import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { start } from '../support/programs.ts';
import { startWatcher } from './support.ts';

/**
 * Has traffic of one kind twice a second with a child, until the child gets a line of input. The process itself uses
 * only send and recv, and has no wait longer than a second.
 */
const TALKER = `
import os, select, sys, time
from socket import *
family, kind = sys.argv[1].split()
FAMILIES = {'tcp': (AF_INET, SOCK_STREAM), 'udp': (AF_INET, SOCK_DGRAM), 'unix': (AF_UNIX, SOCK_STREAM)}
server = socket(*FAMILIES[family])
server.bind('' if family == 'unix' else ('127.0.0.1', 0))
def connected():
    client = socket(*FAMILIES[family])
    client.connect(server.getsockname())
    return client
if family != 'udp': server.listen()
if kind != 'accepts':
    far = connected()
    near = server if family == 'udp' else server.accept()[0]
    if family == 'udp': near.connect(far.getsockname())
control, controlled = os.pipe()
if os.fork() == 0:
    while not select.select([0], [], [], 0.5)[0]:
        if kind == 'accepts': connected().close()
        elif kind == 'receives': far.send(b'x')
        elif kind == 'sends': far.recv(100)
    os.write(controlled, b'x')
    time.sleep(600)
if kind != 'accepts': far.close()
data = b'x' * 2**24
print('ready', flush=True)
while kind == 'accepts': server.accept()[0].close()
while kind == 'receives': near.recv(1)
while not select.select([control], [], [], 0.5)[0]: near.send(b'x')
near.recv(1)`;

/** Logs to its standard output, which is a socket, as does the second of its two children. */
const LOGGER = `
import os, select, time
children = []
for logs in False, True:
    children.append(os.fork())
    if children[-1] == 0:
        data = b'y' * 2**24
        while not select.select([0], [], [], 0.5 if logs else None)[0]: os.write(1, b'child')
print(*children, flush=True)
while True:
    time.sleep(0.2)
    os.write(1, b'parent')`;

const KINDS = [
  ...['tcp', 'udp', 'unix'].flatMap((family) => [`${family} receives`, `${family} sends`, `${family} sends-unread`]),
  'tcp accepts',
  'unix accepts',
];

describe.skipIf(lacks('socket traffic', 'python3', 'ptrace'))('under watch --idle-for', () => {
  test('input or output on any socket is activity, for as long as it lasts', async () => {
    const talkers = KINDS.map((kind) => start('python3', ['-c', TALKER, kind]));
    for (const talker of talkers) expect(await talker.nextLine()).toBe('ready');
    const pids = talkers.map(({ pid }) => pid);
    const watcher = await startWatcher(sandbox(), '-p', pids.join(), '--idle-for', '2s', '--dry-run');
    await sleep(6000);
    const dumped = () => KINDS.filter((_, at) => watcher.all('dump', pids[at]).length > 0);
    expect(dumped()).toEqual([]);
    for (const { child } of talkers) child.stdin?.write('\n');
    await expect.poll(dumped).toEqual(KINDS);
  });

  test("what others write to a log that a process has inherited is not that process's activity", async () => {
    const [quiet, logging] = (await start('python3', ['-c', LOGGER]).nextLine()).split(' ').map(Number);
    // In two watchers, since the family would be one job.
    const watch = (pid: number) => startWatcher(sandbox(), '-p', pid, '--idle-for', '2s');
    const ofLogging = await watch(logging);
    const ofQuiet = await watch(quiet);
    await ofQuiet.until('dumped');
    await sleep(2000);
    expect([ofQuiet.all('restore'), ofLogging.all('dump')]).toEqual([[], []]);
  });
});
