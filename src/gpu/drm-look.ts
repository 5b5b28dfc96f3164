// A look at AMD's and Intel's GPUs, through the fdinfo of their clients (the kernel's gpu/drm-usage-stats.rst).
import { readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { field, listNumbers, readText, unlessGone } from '../proc/read.ts';
import { Rest } from '../sys/rest.ts';
import { sum } from '../text/figures.ts';
import { type Card, isAsleep, listFolder, sleepsAtTimes } from './cards.ts';
import { type Gpu, SLEEPER_REST_MS } from './reading.ts';

/** Finding the clients takes a look at every descriptor on the machine. */
const SEARCH_PACE = { leastMs: 5000, factor: 500 } as const;
const UNITS: Readonly<Record<string, number>> = { KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30 };
const MEMORY_LINE = /^drm-(resident|memory)-(\S+):\s*(\d+) ?(\w*)/gm;
const OWN_MEMORY = /^(vram|local)\d*$/;

export interface DrmClient {
  readonly id: string;
  readonly bytes: number | undefined;
}

/** A GPU with memory of its own counts only that. One without counts the RAM that it uses. */
export function parseFdinfo(text: string): DrmClient | undefined {
  const id = field(text, 'drm-client-id');
  if (id === undefined) return undefined;
  const regions = new Map<string, number>();
  for (const [, key, region = '', amount, unit = ''] of text.matchAll(MEMORY_LINE)) {
    if (key === 'resident' || !regions.has(region)) regions.set(region, Number(amount) * (UNITS[unit] ?? 1));
  }
  const own = [...regions].filter(([region]) => OWN_MEMORY.test(region));
  return { id, bytes: regions.size > 0 ? sum(own.length > 0 ? own : regions, ([, bytes]) => bytes) : undefined };
}

interface Descriptor {
  readonly pid: number;
  readonly fd: number;
}

function readFigure({ folder }: Card, name: string): number | undefined {
  const text = readText(join(folder, name));
  return text ? Number(text) : undefined;
}

export class DrmLook {
  private descriptors: Descriptor[] = [];
  private readonly search = new Rest(SEARCH_PACE);
  private readonly resting = new Map<string, { gpu: Gpu; until: number }>();

  constructor(private readonly proc = '/proc') {}

  read(cards: readonly Card[], now = performance.now()): Gpu[] {
    return cards.map((card): Gpu => {
      const { vendor, address } = card;
      if (isAsleep(card)) {
        this.resting.delete(address);
        return { vendor, name: `${vendor} ${address}`, unread: 'asleep', processes: [] };
      }
      const before = this.resting.get(address);
      if (before && now < before.until) return before.gpu;
      if (this.search.isOver(now)) this.descriptors = this.search.after(now, () => this.findDescriptors());
      const gpu = this.readCard(card);
      if (sleepsAtTimes(card)) this.resting.set(address, { gpu, until: now + SLEEPER_REST_MS });
      return gpu;
    });
  }

  /** Such as `renderD128`. */
  private nodeOf({ pid, fd }: Descriptor): string | undefined {
    const link = unlessGone(() => readlinkSync(`${this.proc}/${pid}/fd/${fd}`));
    return link?.startsWith('/dev/dri/') ? link.slice('/dev/dri/'.length) : undefined;
  }

  /** In the order of their PIDs. */
  private findDescriptors(): Descriptor[] {
    return listNumbers(this.proc)
      .sort((a, b) => a - b)
      .flatMap((pid) =>
        listNumbers(`${this.proc}/${pid}/fd`)
          .map((fd) => ({ pid, fd }))
          .filter((one) => this.nodeOf(one)),
      );
  }

  private readCard(card: Card): Gpu {
    const nodes = listFolder(join(card.folder, 'drm'));
    // systemd and logind hold a copy of the compositor's descriptor, and started before it, so the last holder counts.
    const clients = new Map<string, DrmClient & Descriptor>();
    for (const one of this.descriptors) {
      // Reading an fdinfo can wake its GPU, so the link must first show that it is this card's.
      if (!nodes.includes(this.nodeOf(one) ?? '')) continue;
      const client = parseFdinfo(readText(`${this.proc}/${one.pid}/fdinfo/${one.fd}`) ?? '');
      if (client) clients.set(client.id, { ...client, ...one });
    }
    const processes = [...clients.values()].map(({ pid, bytes }) => ({ pid, bytes }));
    const known = processes.flatMap(({ bytes }) => bytes ?? []);
    return {
      vendor: card.vendor,
      name: `${card.vendor} ${card.address}`,
      totalBytes: readFigure(card, 'mem_info_vram_total'),
      usedBytes: readFigure(card, 'mem_info_vram_used') ?? (known.length > 0 ? sum(known, Number) : undefined),
      processes,
    };
  }
}
