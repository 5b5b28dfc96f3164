/** The page size of x86-64, and of the image format. */
export const PAGE_BYTES = 4096;
export const HUGE_PAGE_BYTES = 2 * 2 ** 20;

// Addresses need 47 bits, so these divide: JavaScript's bit operators stop at 32.
export function roundDown(value: number, unit = PAGE_BYTES): number {
  return Math.floor(value / unit) * unit;
}

export function roundUp(value: number, unit = PAGE_BYTES): number {
  return Math.ceil(value / unit) * unit;
}
