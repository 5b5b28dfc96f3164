// Freeing a part: the dialog, the progress and a partly dumped process, on a machine that never changes.
import { describe, expect, onTestFinished, test } from 'vitest';
import { fittingBytes, freeOptionOf, isAmount } from '../../src/tui/amount.ts';
import { choosePlace } from '../../src/tui/state/dialog.ts';
import { groupProcesses } from '../../src/tui/state/processes.ts';
import { advanceOperation, markCancelling } from '../../src/tui/state/running.ts';
import { renderScreen } from './render.ts';
import { MAPS_REPORT, MIB, sampleProcess, sampleSystem } from './sample-system.ts';
import { startDumping } from './scenes.ts';

async function open(options = {}) {
  const screen = await renderScreen(options);
  onTestFinished(screen.close);
  return { ...screen, freed: () => screen.calls('dump').map(([choices]) => freeOptionOf(choices)) };
}

const placeWith = (mib: number) => ({ path: '/small', room: { freeBytes: mib * MIB, isInMemory: false } });

function partlyDumped() {
  const dump = { ...sampleSystem().dumps[0], remainingBytes: 200 * MIB };
  const batch = sampleProcess(40, 'batch', 200, { isDumped: true, isPartlyDumped: true, dump });
  return sampleSystem({ processes: [batch, sampleProcess(10, 'redis', 900)], dumps: [dump] });
}

describe('the dialog', () => {
  test('frees all unless told otherwise, and f goes round the shares', async () => {
    const screen = await open();
    await screen.type('10\rd');
    expect(screen.text()).toMatch('Amount: [all] 75%  50%  25%');
    await screen.type('yff');
    expect(screen.text()).toMatch(/Frees about 445 MiB of 890 MiB\. Dumping again[\s\S]* 75% \[50%\] 25%/);
    await screen.type('yffy');
    expect(screen.freed()).toEqual([undefined, '50%', undefined]);
  });

  test('asks again after a mistake, so that y is no answer', async () => {
    const screen = await open();
    await screen.type('10\rdt0\r');
    expect(screen.text()).toMatch('0_  not a size above 0');
    await screen.type('y\x15100m\r');
    expect(screen.text()).toMatch(/Frees about 100 MiB of 890 MiB[\s\S]*\[100m\]/);
    await screen.type('y');
    expect(screen.freed()).toEqual(['100m']);
  });

  test.each(['much', '0', '0%', '101%', '-1G', 'all', ''])('takes %j for no amount', (text) => {
    expect(isAmount(text)).toBe(false);
  });

  test('offers as much as fits only where all may not', async () => {
    const screen = await open();
    await screen.type('10\rda');
    expect(screen.text()).not.toMatch(/as much as fits/i);
    await screen.dispatch(choosePlace, placeWith(300));
    expect(screen.text()).toMatch(/Press a to free as much as fits: 280 MiB[\s\S]*a As much as fits/);
    await screen.type('ay');
    expect(screen.text()).toMatch(/Frees about 280 MiB of 890 MiB[\s\S]*\[as much as fits\]/);
    expect(screen.text()).not.toMatch('Warning');
    expect(screen.freed()).toEqual([expect.stringMatching(/^280M$/)]);
    await screen.dispatch(choosePlace, placeWith(2));
    expect(screen.text()).toMatch(/only if it compresses well\. +│[\s\S]*\[all\]/);
  });

  test('what fits never reaches into shared memory', () => {
    const members = [sampleProcess(10, 'redis', 900, { privateFreeableBytes: 100 * MIB })];
    expect(fittingBytes({ members, place: placeWith(500) })).toBeLessThan(100 * MIB);
  });

  test('says what an amount means for shared memory', async () => {
    const sharedMemory = [{ key: 'a', bytes: 400 * MIB, reason: null }];
    const screen = await open({ report: { ...MAPS_REPORT, sharedMemory } });
    await screen.type('10\rdf');
    expect(screen.text()).toMatch(/Frees about 668 MiB of 890 MiB\. +│[\s\S]*223 MiB of shared memory stays/);
    await screen.type('f');
    expect(screen.text()).toMatch(
      /Frees about 445 MiB of 890 MiB\. Dumping again[\s\S]*400 MiB of shared memory stays/,
    );
  });
});

test('the progress says what is back, and that it is being put back', async () => {
  const screen = await open({ width: 80 });
  const progress = { pid: 10, name: 'redis', doneBytes: 200 * MIB, totalBytes: 800 * MIB };
  await screen.dispatch(startDumping);
  await screen.dispatch(advanceOperation, 1, { ...progress, phase: 'writing', freedBytes: 128 * MIB }, 1000);
  expect(screen.text()).toMatch(/Dumping 10 ■+·+ +25% freed 128 MiB; 200 MiB of 800 MiB, .* left/);
  await screen.dispatch(markCancelling, 1);
  await screen.dispatch(advanceOperation, 1, { ...progress, phase: 'reading', freedBytes: 0 }, 1000);
  expect(screen.text()).toMatch(/Cancelling 10 .* putting back; 200 MiB of/);
});

describe('a partly dumped process', () => {
  test('shows as such in every view', async () => {
    const system = partlyDumped();
    const screen = await open({ system });
    expect(screen.text()).toMatch(/1 dumped \(partly\)[\s\S]*> +40 ann +200M +200M .* partly +\[90M/);
    expect(screen.text()).toMatch('partly dumped · freed 300 MiB · left to take 200 MiB');
    await screen.type('\r');
    expect(screen.text()).toMatch('40 (batch) · partly dumped');
    await screen.type('i');
    expect(screen.text()).toMatch(/40 batch +partly[\s\S]*waits for it, and 200 MiB is left to take/);
    await screen.type('i');
    const applications = [{ key: 'a', kind: 'unit', name: 'batch.service', members: [system.processes[0]] }];
    await screen.dispatch(groupProcesses, true, { ...system, applications });
    expect(screen.text()).toMatch(/200M +200M .* partly +▸ batch\.service[\s\S]*left to take 200 MiB/);
  });

  test.each(['d', 'id'])('gives more on %j, with no choice of place or compression', async (keys) => {
    const screen = await open({ system: partlyDumped() });
    await screen.type(`${keys}oc`);
    expect(screen.text()).toMatch(/Dump more of 40 \(batch\)\?.*\n.*Frees the rest, about 200 MiB/);
    expect(screen.text()).not.toMatch(/Compression|Place/);
    await screen.type('ffy');
    expect(screen.text()).toMatch('Frees about 100 MiB of the 200 MiB that is left');
    expect(screen.freed()).toEqual(['50%']);
  });
});
