import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Guest, type GuestOptions } from '../guest/guest.ts';

/** A guest with the module, the programs of programs/ and the functions of helpers.sh. */
export class Lab extends Guest {
  override async boot(options: GuestOptions = {}) {
    await super.boot({ module: true, ...options });
    await this.install('helpers.sh', readFileSync(join(import.meta.dirname, 'helpers.sh')));
    for (const name of ['subject', 'mutate', 'cycle']) {
      await this.compile(join(import.meta.dirname, `programs/${name}.c`), '-s');
    }
    await this.sh(`mkdir -m 1777 /run/subjects /var/subjects; mkfifo -m 666 /run/subjects/never
      echo 4 > /proc/sys/vm/nr_hugepages
      # Left alone, khugepaged fills the gaps in sparse memory at a time of its own choosing.
      echo 0 > /sys/kernel/mm/transparent_hugepage/khugepaged/max_ptes_none
      # From Linux 6.12, that setting also has reclaim split huge pages that are mostly zeros, which by default it doesn't.
      switch=/sys/kernel/mm/transparent_hugepage/shrink_underused; [ ! -e $switch ] || echo 0 > $switch`);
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
