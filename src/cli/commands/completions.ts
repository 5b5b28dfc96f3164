import type { Command } from 'commander';
import { bashScript } from '../completions/bash.ts';
import { fishScript } from '../completions/fish.ts';
import { grammarOf } from '../completions/grammar.ts';
import { zshScript } from '../completions/zsh.ts';
import { print } from '../output.ts';

const SCRIPTS = { bash: bashScript, zsh: zshScript, fish: fishScript };

export function runCompletions(program: Command, shell: keyof typeof SCRIPTS): void {
  print(SCRIPTS[shell](grammarOf(program)));
}
