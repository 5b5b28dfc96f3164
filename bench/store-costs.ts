// The CPU that pruning a large store takes.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { encodeHeader } from '../src/image/header.ts';
import { RecordChain } from '../src/image/record.ts';
import { type DumpRecord, encodeRecord } from '../src/store/record.ts';
import { imageName } from '../src/store/store.ts';
import { randomId } from '../src/sys/random.ts';
import { CPU_RUNS, cpuOf } from './cpu.ts';
import { compare, interleave } from './measure.ts';
import { idlers } from './subjects.ts';

const [FEW, MANY] = [1000, 5000];

/** The record of a process that has ended since its dump. */
async function makeOrphan(folder: string, store: string): Promise<DumpRecord> {
  await using subject = await idlers(folder, 1);
  cpuOf(folder, 'dump', subject.pid, '--engine=ptrace');
  const name = readdirSync(store).find((one) => one.endsWith('.json')) ?? '';
  return JSON.parse(readFileSync(join(store, name), 'utf8'));
}

/** Each image is only its header, which is all of it that a prune reads. */
function plant(store: string, orphan: DumpRecord, count: number): void {
  for (let made = 0; made < count; made++) {
    const record = { ...orphan, id: randomId() };
    const path = imageName(record);
    const header = new RecordChain(record.id).seal(encodeHeader({ ...record, maxPages: 1, areaCount: 1 }), 'HEAD', 0);
    writeFileSync(join(store, path), header, { mode: 0o600 });
    writeFileSync(join(store, `${record.id}.json`), encodeRecord({ ...record, path }), { mode: 0o600 });
  }
}

export async function storeCosts(folder: string): Promise<void> {
  const store = join(folder, 'store');
  rmSync(store, { recursive: true, force: true });
  const orphan = await makeOrphan(folder, store);
  const trial = (name: string, count: number) => async () => {
    plant(store, orphan, count);
    const ms = cpuOf(folder, 'images', '--prune');
    const left = readdirSync(store).length;
    if (left > 0) throw new Error(`expected an empty store, got ${left} files`);
    return { [name]: ms };
  };
  const samples = await interleave([trial('many', MANY), trial('few', FEW)], CPU_RUNS);
  const work = `CPU of \`images --prune\` of ${MANY.toLocaleString('en')} images, against ${FEW.toLocaleString('en')}`;
  compare(samples, { work, ours: 'many', theirs: 'few', atMost: MANY / FEW });
}
