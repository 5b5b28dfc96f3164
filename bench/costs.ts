// Costs that must grow no faster than the work. Each row is measured at two sizes.
import { familyCosts } from './family-costs.ts';
import { sharedCosts } from './shared-costs.ts';
import { storeCosts } from './store-costs.ts';

const ROWS: ReadonlyArray<(folder: string) => Promise<void>> = [familyCosts, sharedCosts, storeCosts];

export async function costs(folder: string): Promise<void> {
  for (const measure of ROWS) await measure(folder);
}
