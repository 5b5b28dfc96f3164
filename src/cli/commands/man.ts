import type { Command } from 'commander';
import { manualOf } from '../manual.ts';
import { print } from '../output.ts';

export function runMan(program: Command): void {
  print(manualOf(program));
}
