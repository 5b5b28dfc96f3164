// Keeps `--metrics-file` up to date: written only when a figure has changed, and never seen in part.
import { toFailure } from '../../errors.ts';
import { randomId } from '../../sys/random.ts';
import { writeApart } from './write-apart.ts';

const CHECK_MS = 2000;
const RETRY_MS = 15_000;

/**
 * The folder is often node_exporter's own, so no link in it is followed: the temporary file has a name that nobody can
 * foresee, and must be new. As root, a rename would also replace /dev/null.
 */
const REPLACE = `
if [ -L "$FILE" ] || { [ -e "$FILE" ] && [ ! -f "$FILE" ]; }; then echo 'it is not a regular file' >&2; exit 1; fi
umask 022
set -C
cat > "$TEMPORARY" && mv -fT "$TEMPORARY" "$FILE" && exit
rm -f "$TEMPORARY"
exit 1`;

export class MetricsFile {
  private readonly timer = setInterval(() => this.update(), CHECK_MS).unref();
  private written?: string;
  private writing?: Promise<void>;
  private retryAt = 0;

  /** `path` is absolute. */
  constructor(
    readonly path: string,
    private readonly format: () => string,
    private readonly warn: (reason: string) => void,
  ) {}

  /** Writes it for the last time. On a hung disk it never resolves. */
  async close(): Promise<void> {
    clearInterval(this.timer);
    await this.writing;
    await this.write();
  }

  private update(): void {
    if (performance.now() < this.retryAt) return;
    this.writing ??= this.write().finally(() => {
      this.writing = undefined;
    });
  }

  private async write(): Promise<void> {
    try {
      const text = this.format();
      if (text === this.written) return;
      await writeApart(REPLACE, { FILE: this.path, TEMPORARY: `${this.path}.${randomId()}.new` }, text);
      this.written = text;
    } catch (error) {
      this.retryAt = performance.now() + RETRY_MS;
      this.warn(`cannot write the metrics to ${this.path}: ${toFailure(error).message}`);
    }
  }
}
