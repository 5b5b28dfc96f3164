// Draws what tmux has captured, cell by cell, as a PNG.
import { execFileSync } from 'node:child_process';
import { widthOf } from '../src/text/width.ts';

const [CELL_WIDTH, CELL_HEIGHT, FONT_SIZE, BASELINE, MARGIN] = [9, 19, 15, 14, 12];
const [BACKGROUND, FOREGROUND] = ['#16181d', '#d4d7dd'];
const PALETTE = ['#16181d', '#f26d78', '#7fc379', '#e5c07b', '#61afef', '#cf8ee8', '#56b6c2', '#d4d7dd'];
const BLOCKS = '▁▂▃▄▅▆▇█';
const SHADES: Readonly<Record<string, number>> = { '░': 0.22, '▒': 0.5 };

interface Pen {
  color?: string;
  background?: string;
  isBold?: boolean;
  isDim?: boolean;
}

function restyle(pen: Pen, code: number): Pen {
  if (code === 0) return {};
  if (code === 1) return { ...pen, isBold: true };
  if (code === 2) return { ...pen, isDim: true };
  if (code >= 30 && code <= 39) return { ...pen, color: PALETTE[code - 30] };
  return code >= 40 && code <= 49 ? { ...pen, background: PALETTE[code - 40] } : pen;
}

function drawCell(character: string, pen: Pen, x: number, y: number): string {
  const { color = FOREGROUND, background, isBold, isDim } = pen;
  const block = (fill: string, eighths: number, opacity = 1): string => {
    const height = Math.round((CELL_HEIGHT * eighths) / 8);
    const place = `x="${x}" y="${y + CELL_HEIGHT - height}" width="${CELL_WIDTH}" height="${height}"`;
    return `<rect ${place} fill="${fill}" opacity="${opacity}"/>`;
  };
  const [under, opacity, shade] = [background ? block(background, 8) : '', isDim ? 0.55 : 1, SHADES[character]];
  if (character === ' ') return under;
  if (shade) return under + block(color, 8, shade * opacity);
  if (BLOCKS.includes(character)) return under + block(color, BLOCKS.indexOf(character) + 1, opacity);
  const look = `fill="${color}" opacity="${opacity}" font-weight="${isBold ? 'bold' : 'normal'}"`;
  return `${under}<text x="${x}" y="${y + BASELINE}" ${look}>&#${character.codePointAt(0)};</text>`;
}

export function savePicture(styled: string, columns: number, path: string): void {
  const lines = styled.replace(/\n$/, '').split('\n');
  const shapes: string[] = [];
  let pen: Pen = {};
  for (const [row, line] of lines.entries()) {
    let column = 0;
    // biome-ignore lint/suspicious/noControlCharactersInRegex: a style begins with an escape.
    for (const [character, codes] of line.matchAll(/\x1b\[([\d;]*)m|./gu)) {
      if (codes !== undefined) pen = codes.split(';').map(Number).reduce(restyle, pen);
      else shapes.push(drawCell(character, pen, MARGIN + column * CELL_WIDTH, MARGIN + row * CELL_HEIGHT));
      column += codes === undefined ? widthOf(character) : 0;
    }
  }
  const size = `width="${columns * CELL_WIDTH + 2 * MARGIN}" height="${lines.length * CELL_HEIGHT + 2 * MARGIN}"`;
  const font = `font-family="DejaVu Sans Mono" font-size="${FONT_SIZE}"`;
  const page = `<rect ${size} rx="8" fill="${BACKGROUND}"/>`;
  const input = `<svg xmlns="http://www.w3.org/2000/svg" ${size} ${font}>${page}${shapes.join('')}</svg>`;
  execFileSync('rsvg-convert', ['--output', path], { input });
}
