// Built in place of Ink's own canvas, which makes several objects for every cell of every frame. This one joins whole
// pieces of lines, which is enough where no two boxes overlap.
import { widestLine } from './measure-text.ts';

type Transformer = (line: string, index: number) => string;

interface Clip {
  readonly y1?: number;
  readonly y2?: number;
}

export default class Output {
  private readonly rows: Array<Array<{ x: number; text: string }>>;
  private readonly clips: Clip[] = [];

  constructor({ height }: { readonly height: number }) {
    this.rows = Array.from({ length: height }, () => []);
  }

  write(x: number, top: number, text: string, { transformers }: { transformers: readonly Transformer[] }): void {
    for (const [index, line] of text.split('\n').entries()) {
      const y = top + index;
      if (line === '' || this.clips.some(({ y1 = y, y2 = y + 1 }) => y < y1 || y >= y2)) continue;
      this.rows[y]?.push({ x, text: transformers.reduce((done, transform) => transform(done, index), line) });
    }
  }

  clip(clip: Clip): void {
    this.clips.push(clip);
  }

  unclip(): void {
    this.clips.pop();
  }

  get(): { output: string; height: number } {
    const lines = this.rows.map((pieces) =>
      pieces
        .sort((a, b) => a.x - b.x)
        .reduce((line, { x, text }) => line + ' '.repeat(Math.max(0, x - widestLine(line))) + text, ''),
    );
    return { output: lines.join('\n'), height: lines.length };
  }
}
