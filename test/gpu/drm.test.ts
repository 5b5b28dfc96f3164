// No machine of the tests has such a GPU, so /proc and /sys are folders here, in the kernel's documented format.
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { listCards } from '../../src/gpu/cards.ts';
import { DrmLook, parseFdinfo } from '../../src/gpu/drm-look.ts';
import { usesOf } from '../../src/gpu/reading.ts';
import { scratchFolder } from '../support/dumptop.ts';
import { MIB } from '../support/programs.ts';

const fdinfo = (id: number, ...lines: string[]) =>
  ['pos:\t0', `drm-client-id:\t${id}`, ...lines.map((line) => `drm-${line.replace(' ', ':\t')}`), ''].join('\n');

test.each([
  ['an older amdgpu', ['memory-vram 2048 KiB', 'memory-gtt 4096 KiB', 'memory-cpu 0 KiB'], 2 * MIB],
  ['a newer one, with both keys', ['resident-vram 3 MiB', 'memory-vram 3072 KiB', 'total-vram 9 MiB'], 3 * MIB],
  ['a discrete Intel', ['resident-system0 8 MiB', 'resident-local0 1 MiB', 'resident-stolen-local0 0'], MIB],
  ['two tiles', ['resident-vram0 1 MiB', 'resident-vram1 1048576', 'resident-gtt 5 MiB'], 2 * MIB],
  ['an integrated one', ['resident-system 1 MiB', 'resident-gtt 4 MiB'], 5 * MIB],
  ['a kernel that gives no memory', ['engine-render 100 ns'], undefined],
])('the fdinfo of %s', (_, lines, bytes) => {
  expect(parseFdinfo(fdinfo(7, ...lines))).toEqual({ id: '7', bytes });
});

test('a client counts once however many have it, and a sleeping GPU is not asked about its own', () => {
  const root = scratchFolder();
  const place = (path: string) => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    return join(root, path);
  };
  const open = (pid: number, fd: number, node: string, text: string) => {
    symlinkSync(`/dev/dri/${node}`, place(`proc/${pid}/fd/${fd}`));
    writeFileSync(place(`proc/${pid}/fdinfo/${fd}`), text);
  };
  const [amd, intel] = ['drivers/amdgpu/0000:03:00.0', 'drivers/xe/0000:04:00.0'];
  const files = {
    [`${amd}/drm/renderD128/dev`]: '226:128',
    [`${amd}/mem_info_vram_total`]: 64 * MIB,
    [`${amd}/mem_info_vram_used`]: 9 * MIB,
    [`${intel}/drm/renderD129/dev`]: '226:129',
    [`${intel}/power/runtime_status`]: 'active',
    'drivers/xe/bind': '',
  };
  for (const [path, text] of Object.entries(files)) writeFileSync(place(path), `${text}\n`);
  open(1, 40, 'renderD128', fdinfo(5, 'resident-vram 4 MiB'));
  open(900, 3, 'renderD128', fdinfo(5, 'resident-vram 4 MiB'));
  open(900, 4, 'renderD128', fdinfo(5, 'resident-vram 4 MiB'));
  open(900, 5, 'renderD129', fdinfo(5, 'resident-vram0 2 MiB'));
  const look = new DrmLook(join(root, 'proc'));
  const read = () => look.read(listCards(join(root, 'drivers')));
  const gpus = read();
  expect(gpus).toMatchObject([
    { vendor: 'AMD', totalBytes: 64 * MIB, usedBytes: 9 * MIB },
    { vendor: 'Intel', totalBytes: undefined, usedBytes: 2 * MIB },
  ]);
  expect([...usesOf({ gpus, takenAtMs: 0 })]).toEqual([[900, { bytes: 6 * MIB, cudaBytes: 0 }]]);

  // To read a folder throws.
  rmSync(place('proc/900/fdinfo/5'));
  mkdirSync(place('proc/900/fdinfo/5'));
  expect(read).toThrow('EISDIR');
  writeFileSync(place(`${intel}/power/runtime_status`), 'suspended\n');
  expect(read()).toMatchObject([{ processes: [{ pid: 900 }] }, { unread: 'asleep', processes: [] }]);
});
