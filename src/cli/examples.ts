/** Adds examples to a command's help. */
export function examples(...lines: string[]): readonly ['after', string] {
  return ['after', ['', 'Examples:', ...lines.map((line) => `  ${line}`)].join('\n')];
}
