// Which of a series' releases to boot. Debian publishes and withdraws a kernel's packages at different times.

export interface Release {
  /** As `uname -r` prints it. */
  readonly name: string;
  /** The image, the headers and kbuild. */
  readonly packages: readonly string[];
}

/** The newest release of which apt offers an image (signed or not), the headers and kbuild. */
export function chooseRelease(series: string, offered: readonly string[]): Release | undefined {
  const names = offered
    .flatMap((name) => /^linux-headers-(\d+\.\d+\.\d+(?:-\d+|\+\w+)?)-amd64$/.exec(name)?.[1] ?? [])
    .filter((name) => name.startsWith(`${series}.`))
    .sort((a, b) => b.localeCompare(a, 'en', { numeric: true }));
  for (const name of names) {
    const choices = [
      [`linux-image-${name}-amd64`, `linux-image-${name}-amd64-unsigned`],
      [`linux-headers-${name}-amd64`],
      [`linux-headers-${name}-common`],
      [`linux-kbuild-${name}`, `linux-kbuild-${series}`],
    ];
    const packages = choices.flatMap((either) => either.find((each) => offered.includes(each)) ?? []);
    if (packages.length === choices.length) return { name: `${name}-amd64`, packages };
  }
  return undefined;
}
