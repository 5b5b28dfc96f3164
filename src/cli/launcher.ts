// dist/dumptop.js, after launcher.sh. A command starts from one CommonJS file with its bytecode ready, in half the time that Node's
// loader of ES modules takes. The screen can't: Ink awaits at the top level.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Script } from 'node:vm';

// What the shell would have dropped from the environment.
for (const entry of process.env.DUMPTOP_VARIABLES?.split('\x01') ?? []) {
  const equals = entry.indexOf('=');
  if (equals > 0) process.env[entry.slice(0, equals)] ??= entry.slice(equals + 1);
}
delete process.env.DUMPTOP_VARIABLES;

const [, , first = '-'] = process.argv;
if (first.startsWith('-')) {
  import(pathToFileURL(join(__dirname, 'screen.mjs')).href);
} else {
  const filename = join(__dirname, 'commands.js');
  // V8 passes over bytecode from another version of itself.
  const cachedData = readFileSync(join(__dirname, 'commands.cache'));
  new Script(readFileSync(filename, 'latin1'), { filename, cachedData }).runInThisContext()(
    require,
    __dirname,
    filename,
  );
}
