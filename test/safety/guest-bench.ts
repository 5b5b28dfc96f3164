import type { Guest } from '../guest/guest.ts';
import { type Bench, LIMIT_MS, PTRACE_COMMANDS } from './bench.ts';

/** The module needs no dumptop, and Node is slow to start in a guest. */
const CAT_COMMANDS = `
  dump() { cat /proc/dump/"$1" > "$2"; }
  restore() { cat "$2" > /proc/dump/"$1"; }`;

export function guestBench(guest: Guest, engine: Bench['engine']): Bench {
  // khugepaged would otherwise add memory of its own accord, at any moment.
  const setup = `echo 0 > /sys/kernel/mm/transparent_hugepage/khugepaged/max_ptes_none
    cd "$(mktemp -d -p /disk)"; chmod 755 .; export DUMPTOP_DIR=$PWD/store; mkdir -m 700 store`;
  return {
    engine,
    commands: engine === 'module' ? CAT_COMMANDS : PTRACE_COMMANDS,
    run: (script) =>
      guest.run(`${setup}\n(\n${script}\n); code=$?; rm -r "$PWD"; exit $code`, { seconds: LIMIT_MS / 1000 - 60 }),
  };
}
