import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Guest, type GuestOptions } from '../guest/guest.ts';

/** A guest with the module, the programs of programs/ and the functions of helpers.sh. */
export class Lab extends Guest {
  /** The kernel's. Scripts have it in /run/page-bytes. */
  pageBytes = 0;
  hugePageBytes = 0;
  hasMemoryTags = false;

  override async boot(options: GuestOptions = {}) {
    await super.boot({ module: true, ...options });
    this.hasMemoryTags = options.memoryTags ?? false;
    await this.install('helpers.sh', readFileSync(join(import.meta.dirname, 'helpers.sh')));
    this.pageBytes = Number(await this.sh('getconf PAGESIZE | tee /run/page-bytes'));
    for (const name of ['subject', 'mutate', 'cycle']) {
      await this.compile(join(import.meta.dirname, `programs/${name}.c`), '-s', `-DPAGE_BYTES=${this.pageBytes}`);
    }
    await this.sh(`mkdir -m 1777 /run/subjects /var/subjects; mkfifo -m 666 /run/subjects/never
      echo 4 > /proc/sys/vm/nr_hugepages
      # Left alone, khugepaged fills the gaps in sparse memory at a time of its own choosing.
      echo 0 > /sys/kernel/mm/transparent_hugepage/khugepaged/max_ptes_none
      # From Linux 6.12, that setting also has reclaim split huge pages that are mostly zeros, which by default it doesn't.
      switch=/sys/kernel/mm/transparent_hugepage/shrink_underused; [ ! -e $switch ] || echo 0 > $switch`);
    this.hugePageBytes = Number(await this.sh('cat /sys/kernel/mm/transparent_hugepage/hpage_pmd_size'));
  }

  /** The lines that a script prints. It must succeed. */
  async lines(script: string, limit?: { seconds?: number }) {
    return (await this.sh(`. helpers.sh\n${script}`, limit)).split('\n');
  }

  async numbers(script: string) {
    return (await this.lines(script)).map(Number);
  }

  /** Ends the subjects that a test left, and removes its files. */
  async tidy() {
    await this.lines('tidy');
  }
}
