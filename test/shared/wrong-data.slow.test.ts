// Two ways for a family to wake up to data that it never wrote.
import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { attach } from '../../src/engine/ptrace/holding/attach.ts';
import { MADV_REMOVE } from '../../src/engine/ptrace/parking/freeing.ts';
import { getRegisters, setRegisters } from '../../src/engine/ptrace/ptrace.ts';
import { END_AT, PREFIX_BYTES } from '../../src/image/format.ts';
import { RecordChain, recordLength } from '../../src/image/record.ts';
import { readAreas } from '../../src/proc/smaps.ts';
import { readStat } from '../../src/proc/stat.ts';
import { findTarget } from '../../src/proc/target.ts';
import { readU64, writeU64 } from '../../src/sys/u64.ts';
import { sandbox } from '../support/dumptop.ts';
import { startFamily } from '../support/family.ts';
import { lacks } from '../support/needs.ts';
import { MIB } from '../support/programs.ts';

const tagOf = (record: Buffer) => record.toString('latin1', 4, 8);

/** Changes the last record with this tag, and makes every checksum of the shared part right again. */
function editSharedPart(good: Buffer, id: string, tag: string, edit: (record: Buffer) => void) {
  const image = Buffer.from(good);
  const records: Buffer[] = [];
  for (let at = 0; at < image.length; at += records.at(-1).length)
    records.push(image.subarray(at, at + recordLength(image.subarray(at))));
  const part = records.slice(records.findLastIndex((record) => tagOf(record) === 'HEAD'));
  edit(part.findLast((record) => tagOf(record) === tag));
  const chain = new RecordChain(id);
  for (const record of part) {
    if (tagOf(record) === 'END.') record.writeUInt32LE(chain.digest, END_AT.digest);
    chain.seal(record, tagOf(record), record.readUInt32LE(20));
  }
  return image;
}

function moveRunsUp(record: Buffer) {
  for (let run = 0, at = PREFIX_BYTES; run < record.readUInt32LE(20); run++, at += 8)
    writeU64(record, readU64(record, at) + 4 * MIB, at);
}

describe.skipIf(lacks('shared memory', 'gcc', 'root'))('a family', () => {
  test.each([
    ['all', []],
    ['a part', ['--free', '12M']],
  ])('refuses an edited shared part, and then takes the good one: %s', async (extent, flags) => {
    const { json, shell } = sandbox();
    const { pid, pids, ask } = await startFamily({ children: 1, own: 1, shared: 24 });
    const [{ id, path }] = await json('dump', '--tree', pid, '--compress', 'none', ...flags);
    const good = readFileSync(path);
    const edits: Array<[string, (record: Buffer) => void, RegExp]> = [
      ['PAGE', (record) => record.write('edited', 5000), /altered/],
      ['AREA', (record) => record.write('edited', PREFIX_BYTES + 32), /altered/],
    ];
    if (extent === 'a part') edits.push(['PAGE', moveRunsUp, /pages that never left memory/]);
    for (const [index, [tag, edit, reason]] of edits.entries()) {
      writeFileSync(path, editSharedPart(good, id, tag, edit));
      const { exitCode, stderr } = await shell(`dumptop restore ${pids[(index + 1) % 2]}`);
      expect({ isRefused: exitCode > 0, stderr }).toEqual({ isRefused: true, stderr: expect.stringMatching(reason) });
    }
    writeFileSync(path, good);
    await json('restore', '--tree', pid);
    expect(await ask()).toBe('whole');
  });

  test('is whole after a dump was killed with MADV_REMOVE loaded into a stopped member', async () => {
    const { json } = sandbox();
    const { pid, pids, ask } = await startFamily({ children: 1, own: 1, shared: 4 });
    await json('dump', '--tree', pid);
    process.kill(pid, 'SIGSTOP');
    await expect.poll(() => readStat(pid).state).toBe('T');
    const { start, end } = readAreas(pid).find(({ name }) => name.startsWith('/dev/zero'));
    const attachment = await attach(findTarget(pid));
    const registers = getRegisters(pid);
    const call = { name: 'madvise', args: [start, end - start, MADV_REMOVE] } as const;
    setRegisters(pid, registers.parked(attachment.slot.stub, registers.ticket, call));
    attachment[Symbol.dispose]();

    await json('restore', pids[1]);
    process.kill(pid, 'SIGCONT');
    await expect.poll(() => readStat(pid).state).toBe('S');
    await json('restore', pid);
    expect(await ask()).toBe('whole');
  });
});
