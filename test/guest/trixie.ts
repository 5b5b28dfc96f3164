// Debian 13's packages, through an apt state of its own, so that the machine's sources stay as they are.
import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { CACHE, cachedOnce } from './cache.ts';

export type Architecture = 'amd64' | 'arm64';

const STATE = join(CACHE, 'apt-trixie');

/** The machine's own, without any that it has only for security updates. */
async function findMirror() {
  const { stdout } = await execa('apt-get', [
    'indextargets',
    '--no-release-info',
    '--format',
    '$(RELEASE) $(REPO_URI)',
  ]);
  const mirror = /^(?:bookworm|oldstable) (\S+)$/m.exec(stdout)?.[1];
  if (!mirror) throw new Error("apt's sources name no mirror of Debian 12, which the guests need");
  return mirror;
}

/** Other test files may be reading it. */
function replace(path: string, text: string) {
  writeFileSync(`${path}.${process.pid}`, text);
  renameSync(`${path}.${process.pid}`, path);
}

export async function openTrixie(architecture: Architecture) {
  for (const folder of ['lists/partial', 'parts', architecture]) mkdirSync(join(STATE, folder), { recursive: true });
  const mirror = await findMirror();
  replace(join(STATE, 'sources.list'), `deb ${mirror} trixie main\ndeb ${mirror} trixie-backports main\n`);
  replace(join(STATE, 'status'), '');
  const settings = {
    'Dir::Etc::sourcelist': join(STATE, 'sources.list'),
    'Dir::Etc::sourceparts': join(STATE, 'parts'),
    'Dir::State::lists': join(STATE, 'lists'),
    'Dir::State::status': join(STATE, 'status'),
    'Dir::Cache': join(STATE, architecture),
    'APT::Architecture': architecture,
    'Acquire::Languages': 'none',
    'Acquire::Retries': '3',
  };
  const lines = Object.entries(settings).map(([name, value]) => `${name} "${value}";\n`);
  const env = { APT_CONFIG: join(STATE, `${architecture}.conf`) };
  replace(env.APT_CONFIG, `${lines.join('')}APT::Architectures { "amd64"; "arm64"; };\n`);
  const update = async () => {
    await execa('flock', [join(STATE, 'lock'), 'apt-get', 'update', '-qq'], { env });
    writeFileSync(join(STATE, 'updated'), '');
  };
  if (!existsSync(join(STATE, 'updated'))) await update();
  return { env, update };
}

/** The `usr` folder of these packages and all that they depend on, unpacked and not configured. */
export async function unpackTrixie(name: string, architecture: Architecture, packages: readonly string[]) {
  const folder = await cachedOnce(`${name}-${architecture}`, packages.join(' '), async (draft) => {
    const { env, update } = await openTrixie(architecture);
    const unpack = () => execa(join(import.meta.dirname, 'unpack-packages.sh'), [draft, ...packages], { env });
    await unpack().catch(() => update().then(unpack));
  });
  return join(folder, 'usr');
}
