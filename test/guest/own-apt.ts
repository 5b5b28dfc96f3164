// Suites that the machine's apt doesn't use, through an apt state of their own, so that its sources stay as they are.
import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { CACHE } from './cache.ts';

export type Architecture = 'amd64' | 'arm64';

/** The machine's own, without any that it has only for security updates. */
export async function findMirror() {
  const format = ['--no-release-info', '--format', '$(RELEASE) $(REPO_URI)'];
  const { stdout } = await execa('apt-get', ['indextargets', ...format]);
  const mirror = /^(?:bookworm|oldstable) (\S+)$/m.exec(stdout)?.[1];
  if (!mirror) throw new Error("apt's sources name no mirror of Debian 12");
  return mirror;
}

/** Other test files may be reading it. */
function replace(path: string, text: string) {
  writeFileSync(`${path}.${process.pid}`, text);
  renameSync(`${path}.${process.pid}`, path);
}

/** A source is a suite and its components, as in `trixie main`. */
export async function openOwnApt(name: string, sources: readonly string[], architecture: Architecture) {
  const state = join(CACHE, `apt-${name}`);
  for (const folder of ['lists/partial', 'parts', architecture]) mkdirSync(join(state, folder), { recursive: true });
  const mirror = await findMirror();
  replace(join(state, 'sources.list'), sources.map((source) => `deb ${mirror} ${source}\n`).join(''));
  replace(join(state, 'status'), '');
  const settings = {
    'Dir::Etc::sourcelist': join(state, 'sources.list'),
    'Dir::Etc::sourceparts': join(state, 'parts'),
    'Dir::State::lists': join(state, 'lists'),
    'Dir::State::status': join(state, 'status'),
    'Dir::Cache': join(state, architecture),
    'APT::Architecture': architecture,
    'Acquire::Languages': 'none',
    'Acquire::Retries': '3',
  };
  const lines = Object.entries(settings).map(([setting, value]) => `${setting} "${value}";\n`);
  const env = { APT_CONFIG: join(state, `${architecture}.conf`) };
  replace(env.APT_CONFIG, `${lines.join('')}APT::Architectures { "amd64"; "arm64"; };\n`);
  const update = async () => {
    await execa('flock', [join(state, 'lock'), 'apt-get', 'update', '-qq'], { env });
    writeFileSync(join(state, 'updated'), '');
  };
  if (!existsSync(join(state, 'updated'))) await update();
  return { env, update };
}
