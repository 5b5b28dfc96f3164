// Built in place of Ink's own canvas, which makes several objects for every cell of every frame. This one joins whole
// pieces of lines, which is enough where no two boxes overlap.
import { widestLine } from './measure-text.ts';

type Transformer = (line: string, index: number) => string;

interface Clip {
  readonly y1?: number;
  readonly y2?: number;
}

interface Piece {
  readonly x: number;
  readonly text: string;
}

function joinPieces(pieces: Piece[]): string {
  if (pieces.length > 1) pieces.sort((a, b) => a.x - b.x);
  return pieces.reduce((line, { x, text }) => line + ' '.repeat(x && Math.max(0, x - widestLine(line))) + text, '');
}

export default class Output {
  private readonly rows: Piece[][];
  private readonly clips: Clip[] = [];

  constructor({ height }: { readonly height: number }) {
    this.rows = Array.from({ length: height }, () => []);
  }

  write(x: number, top: number, text: string, { transformers }: { transformers: readonly Transformer[] }): void {
    const first = Math.max(...this.clips.map(({ y1 = 0 }) => y1));
    const end = Math.min(...this.clips.map(({ y2 = this.rows.length }) => y2));
    text.split('\n').forEach((line, index) => {
      const y = top + index;
      if (line === '' || y < first || y >= end) return;
      this.rows[y]?.push({ x, text: transformers.reduce((done, transform) => transform(done, index), line) });
    });
  }

  clip(clip: Clip): void {
    this.clips.push(clip);
  }

  unclip(): void {
    this.clips.pop();
  }

  get(): { output: string; height: number } {
    const lines = this.rows.map(joinPieces);
    return { output: lines.join('\n'), height: lines.length };
  }
}
