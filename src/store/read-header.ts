import { readSync } from 'node:fs';
import { IMAGE_PAGE_BYTES, type ImageHeader } from '../image/format.ts';
import { decodeHeader, startsImage } from '../image/header.ts';
import { peekHeader } from './inlet.ts';

/** Undefined if the open file has none that can be read. A plain image costs one page, where an inlet reads megabytes ahead. */
export async function readHeader(path: string, fd: number): Promise<ImageHeader | undefined> {
  try {
    const page = Buffer.alloc(IMAGE_PAGE_BYTES);
    readSync(fd, page, 0, page.length, 0);
    return startsImage(page) ? decodeHeader(page).header : await peekHeader(path, fd);
  } catch {
    return undefined;
  }
}
