import { compilerFor } from '../guest/arm64.ts';
import type { Guest } from '../guest/guest.ts';
import { architectureOf, type Series } from '../guest/kernel.ts';
import { HOST_TARGET, type Target } from '../support/programs.ts';
import { type Bench, LIMIT_MS, PTRACE_COMMANDS } from './bench.ts';

/** The module needs no dumptop, and Node is slow to start in a guest. */
const CAT_COMMANDS = `
  dump() { cat /proc/dump/"$1" > "$2"; }
  restore() { cat "$2" > /proc/dump/"$1"; }`;

function targetOf(series: Series): Target {
  const architecture = architectureOf(series);
  if (architecture === 'amd64') return HOST_TARGET;
  return { architecture, compiler: compilerFor(architecture), pageBytes: series === 'arm64-16k' ? 16384 : 4096 };
}

export function guestBench(guest: Guest, engine: Bench['engine'], series: Series = '6.12'): Bench {
  // khugepaged would otherwise add memory of its own accord, at any moment.
  const setup = `echo 0 > /sys/kernel/mm/transparent_hugepage/khugepaged/max_ptes_none
    cd "$(mktemp -d -p /disk)"; chmod 755 .; export DUMPTOP_DIR=$PWD/store; mkdir -m 700 store`;
  return {
    engine,
    target: targetOf(series),
    commands: engine === 'module' ? CAT_COMMANDS : PTRACE_COMMANDS,
    run: (script) =>
      guest.run(`${setup}\n(\n${script}\n); code=$?; rm -r "$PWD"; exit $code`, { seconds: LIMIT_MS / 1000 - 60 }),
  };
}
