import { describe, expect, test } from 'vitest';
import { type Apt, fetchNewestRelease, listReleases } from './kernel-release.ts';

const whole = (name: string) => [
  `linux-image-${name}-amd64`,
  `linux-headers-${name}-amd64`,
  `linux-headers-${name}-common`,
  `linux-kbuild-${name}`,
];
const names = (series: string, offered: string[]) => listReleases(series, offered).map(({ name }) => name);

describe('the choice of a kernel', () => {
  test('goes by number, and keeps 6.1 apart from 6.12', () => {
    const offered = ['6.1.0-9', '6.1.0-59', '6.12.95+deb12', '6.12.122+deb12'].flatMap(whole);
    expect(names('6.1', offered)).toEqual(['6.1.0-59-amd64', '6.1.0-9-amd64']);
    expect(names('6.12', offered)).toEqual(['6.12.122+deb12-amd64', '6.12.95+deb12-amd64']);
  });

  test.each(whole('6.12.2'))('passes over a release without %s', (absent) => {
    const offered = ['6.12.1', '6.12.2'].flatMap(whole).filter((name) => name !== absent);
    expect(names('6.12', offered)).toEqual(['6.12.1-amd64']);
  });

  test("takes an unsigned image and the series' kbuild, and no other flavour", () => {
    const packages = ['image-6.1.0-2-amd64-unsigned', 'headers-6.1.0-2-amd64', 'headers-6.1.0-2-common', 'kbuild-6.1'];
    const offered = [...packages, 'headers-6.1.0-3-rt-amd64', 'image-6.1.0-3-rt-amd64'].map((name) => `linux-${name}`);
    expect(listReleases('6.1', offered)).toEqual([{ name: '6.1.0-2-amd64', packages: offered.slice(0, 4) }]);
  });
});

describe('the choice of a kernel of Debian 13', () => {
  test('needs the drivers, which are packed apart from Linux 7 on', () => {
    const parts = (name: string) => [
      ...['binary-unsigned', 'modules', 'base', 'headers'].map((part) => `linux-${part}-${name}-amd64`),
      `linux-headers-${name}-common`,
      `linux-kbuild-${name}`,
    ];
    const offered = [...parts('7.3.4'), ...parts('7.3.8').filter((name) => !name.includes('modules'))];
    expect(listReleases('7.3', offered)).toEqual([{ name: '7.3.4-amd64', packages: parts('7.3.4') }]);
  });

  test('keeps the page sizes apart', () => {
    const offered = whole('6.12.1').map((name) => name.replace('amd64', 'arm64-16k'));
    expect(listReleases('6.12', offered, 'arm64')).toEqual([]);
    expect(listReleases('6.12', offered, 'arm64-16k')).toEqual([{ name: '6.12.1-arm64-16k', packages: offered }]);
  });
});

describe('fetching it', () => {
  /** Patch levels: in the lists, in them after an update (which fails if left out), and on the mirror. */
  function mockApt({ listed, updated, served }: { listed: number[]; updated?: number[]; served: number[] }): Apt {
    let levels = listed;
    return {
      list: async () => levels.flatMap((level) => whole(`6.12.${level}`)),
      async update() {
        if (!updated) throw new Error('no network');
        levels = updated;
      },
      async fetch({ name }) {
        if (!served.some((level) => name === `6.12.${level}-amd64`)) throw new Error(`404 ${name}`);
      },
    };
  }

  test.each([
    ['good lists', { listed: [1, 2], updated: [3], served: [1, 2, 3] }, 2],
    ['no lists', { listed: [], updated: [3], served: [3] }, 3],
    ['stale lists', { listed: [1, 2], updated: [1, 3], served: [1, 3] }, 3],
    ['a file lost from the mirror', { listed: [1, 2], updated: [1, 2], served: [1] }, 1],
    ['an update that fails', { listed: [1, 2], served: [1] }, 1],
  ])('with %s', async (_, mirror, level) => {
    expect((await fetchNewestRelease('6.12', mockApt(mirror))).name).toBe(`6.12.${level}-amd64`);
  });

  test('says all that went wrong', async () => {
    await expect(fetchNewestRelease('6.12', mockApt({ listed: [1], served: [] }))).rejects.toThrow(
      /no Linux 6\.12.*404 6\.12\.1-amd64.*no network/s,
    );
  });
});
