import { expect, test } from 'vitest';
import { nameTerminal } from '../../src/proc/surroundings.ts';
import { findScript } from '../../src/processes/scripts.ts';
import { commandOf } from '../../src/processes/titles.ts';

test.each([
  ['/usr/bin/python3.11 -u -W ignore -X dev /home/ann/train.py --epochs 3', 'train.py'],
  ['python3 -um http.server 8000', 'http.server'],
  ['python -mpytest -c setup.cfg', 'pytest'],
  ['python3 run.py -m other', 'run.py'],
  ['python3 /opt/venv/bin/jupyter-lab', 'jupyter-lab'],
  ['python3 shop/__main__.py', 'shop/__main__.py'],
  ['python3 main.py', 'main.py'],
  ['node -r dotenv/config --max-old-space-size=4096 /srv/api/index.js', 'api/index.js'],
  ['deno run --allow-net server.ts', 'server.ts'],
  ['java -Xmx2g -cp a.jar:b.jar --add-opens java.base/java.io=ALL-UNNAMED org.example.Indexer x.Y', 'Indexer'],
  ['java -Dx=y @options -jar /opt/Shop.jar', 'Shop.jar'],
  ['java -p mods -m shop/org.shop.Main', 'Main'],
  ['java Server.java', 'Server.java'],
  ['/usr/lib/R/bin/exec/R --no-echo --no-restore --file=fit.R --args 3', 'fit.R'],
  ['ruby -I lib bin/rails server', 'rails'],
  ['perl -w backup.pl', 'backup.pl'],
  ['julia -t 8 sim.jl', 'sim.jl'],
  ['bash -eo pipefail build.sh', 'build.sh'],
  ['dotnet exec Shop.dll', 'Shop.dll'],
])('%s is called %s', (line, name) => {
  expect(findScript(line.split(' '))?.name).toBe(name);
});

test.each([
  'python3',
  'python3 -i',
  'python3 -m',
  'python3 -Bc pass a.py',
  'python3 - a.py',
  'node -e 1 a.js',
  'perl -ne print a.txt',
  'bash -lc make',
  '-bash',
  'R --no-save',
  'R -e 1 --args --file=x',
  'vim train.py',
  '',
])('%j has no script', (line) => {
  expect(findScript(line.split(' '))).toBeUndefined();
});

test('a row starts with the script, and with paths it has the whole command line', () => {
  const args = ['/usr/bin/python3', '-u', '/home/ann/my work/fit all.py', '-n', '3'];
  const process = { name: 'python3', command: args.join(' '), script: findScript(args) };
  expect(commandOf(process, false)).toBe('fit all.py -n 3 (python3)');
  expect(commandOf({ ...process, name: 'worker-2' }, false)).toBe('fit all.py -n 3 (python3, worker-2)');
  expect(commandOf(process, true)).toBe(process.command);
});

test('a terminal is named by its device number', () => {
  expect([0, 0x8803, 0x10882c].map(nameTerminal)).toEqual([undefined, 'pts/3', 'pts/300']);
});
