// Imported before Ink. Its packages for wrapping text each make an Intl.Segmenter as they load, which takes over 2 MiB
// of ICU, and they are never called: every line has been cut to its width already.
import { lazily } from '../../sys/libc.ts';

const { Segmenter } = Intl;

class LazySegmenter implements Intl.Segmenter {
  static readonly supportedLocalesOf = Segmenter.supportedLocalesOf;
  private readonly real: () => Intl.Segmenter;

  constructor(...args: ConstructorParameters<typeof Segmenter>) {
    this.real = lazily(() => new Segmenter(...args));
  }

  segment(text: string): Intl.Segments {
    return this.real().segment(text);
  }

  resolvedOptions(): Intl.ResolvedSegmenterOptions {
    return this.real().resolvedOptions();
  }
}

Object.assign(Intl, { Segmenter: LazySegmenter });
