/** The arguments with which Node runs this very dumptop. */
export function ownProgram(): string[] {
  return [...process.execArgv, process.argv[1] ?? ''];
}
