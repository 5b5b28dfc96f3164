// Which of a series' releases to boot. Debian publishes and withdraws a kernel's packages at different times.

export interface Release {
  /** As `uname -r` prints it. */
  readonly name: string;
  /** The image, the headers and kbuild. */
  readonly packages: readonly string[];
}

export interface Apt {
  /** The names of the kernel packages in its lists. */
  list(): Promise<readonly string[]>;
  update(): Promise<unknown>;
  fetch(release: Release): Promise<unknown>;
}

/** Beyond these, it is the network that fails. */
const RELEASES_TO_TRY = 3;

/** The releases of which apt offers an image (signed or not), the headers and kbuild, newest first. */
export function listReleases(series: string, offered: readonly string[], flavour = 'amd64'): Release[] {
  const headers = new RegExp(String.raw`^linux-headers-(\d+\.\d+\.\d+(?:-\d+|\+\w+)?)-${flavour}$`);
  const names = offered
    .flatMap((name) => headers.exec(name)?.[1] ?? [])
    .filter((name) => name.startsWith(`${series}.`))
    .sort((a, b) => b.localeCompare(a, 'en', { numeric: true }));
  return names.flatMap((name) => {
    const release = `${name}-${flavour}`;
    // From Linux 7, Debian packs the image and its drivers apart.
    const image = series.startsWith('6.')
      ? [[`linux-image-${release}`, `linux-image-${release}-unsigned`]]
      : [
          [`linux-binary-${release}`, `linux-binary-unsigned-${release}`],
          [`linux-modules-${release}`],
          [`linux-base-${release}`],
        ];
    const choices = [
      ...image,
      [`linux-headers-${release}`],
      [`linux-headers-${name}-common`],
      [`linux-kbuild-${name}`, `linux-kbuild-${series}`],
    ];
    const packages = choices.flatMap((either) => either.find((each) => offered.includes(each)) ?? []);
    return packages.length === choices.length ? { name: release, packages } : [];
  });
}

/** Fetches the newest release that can be had. The lists may be stale or absent, and even fresh ones may name a lost file. */
export async function fetchNewestRelease(series: string, apt: Apt, flavour?: string): Promise<Release> {
  const failures: string[] = [];
  const note = (error: Error) => void failures.push(error.message);
  const tryNewest = async (count: number) => {
    for (const release of listReleases(series, await apt.list(), flavour).slice(0, count)) {
      if (await apt.fetch(release).then(() => true, note)) return release;
    }
    return undefined;
  };
  const listed = await tryNewest(1);
  if (listed) return listed;
  await apt.update().catch(note);
  const updated = await tryNewest(RELEASES_TO_TRY);
  if (updated) return updated;
  throw new Error([`apt gave no Linux ${series} with its headers. The guests need Debian 12.`, ...failures].join('\n'));
}
