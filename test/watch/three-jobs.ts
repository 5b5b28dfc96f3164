// Three jobs that outgrow a guest, for the watcher's test and for the benchmark against earlyoom.

/** Shell functions, and an empty folder. `start_watcher` prints its events to the file `log`. */
export const PRELUDE = `
await() { until eval "$1"; do sleep 0.3; done; }
start_watcher() { dumptop watch --json "$@" > log & watcher=$!; await 'grep -qs start log'; }
stop_watcher() { kill $watcher; wait $watcher || true; }
kills() { awk '$1 == "oom_kill" { print $2 }' /proc/vmstat; }
hold() { mkfifo in$1; holder $2 <> in$1 > out$1 & await "grep -qs ready out$1"; }
ask() { echo > in$1; await "grep -qv ready out$1"; tail -1 out$1; }
cd $(mktemp -d -p /disk)
`;

/** Three jobs of MIB each, at once. Prints how each ended, the kernel's kills and the seconds taken. */
export const threeJobs = (mib: string, mibPerSecond = 16, launcher = '') => `
before=$(kills); SECONDS=0
for job in 1 2 3; do ${launcher} grower ${mib} ${mibPerSecond} 1000 > out$job & pids[job]=$!; done
for job in 1 2 3; do if wait \${pids[job]}; then cat out$job; else echo killed; fi; done
echo $(($(kills) - before)) $SECONDS`;

export const HALF_THE_MEMORY = `$(awk '/MemTotal/ { print int($2 / 2048) }' /proc/meminfo)`;
