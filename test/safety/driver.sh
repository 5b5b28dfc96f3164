# Shell functions for running a test program through dumps, on this machine or in a guest. Facts are printed as
# `name=value` lines. The caller defines $engine, $dumptop_argv, `dump PID FILE` and `restore PID FILE`.

patience=90
# As in test/programs/cases.h.
scale=1

# A command that printed nothing must not pass for 0.
fact() { local value=${2-nothing}; echo "$1=${value//$'\n'/ }"; }

# begin PROGRAM [ARGUMENT...]: starts it as $pid, to be killed with its children when the script ends.
begin() {
  # linux64 gives it the random addresses that a guest's other programs go without.
  coproc program { exec setsid linux64 "$@"; }
  pid=$program_PID
  exec {from}<&"${program[0]}" {to}>&"${program[1]}"
  trap 'kill -KILL -- -$pid 2>/dev/null || true' EXIT
  read -r -t "$patience" -u "$from" greeting || true
  fact greeting "$greeting"
  [[ $greeting == ready ]] || exit 0
}

# ask [LINE]: sets $answer.
ask() {
  (echo "$1" >&"$to") || true
  read -r -t "$patience" -u "$from" answer || true
  fact answer "${answer:-none}"
}

# In KiB. An ended main thread shows no memory, and then another thread does.
resident() {
  awk -v name="${2:-VmRSS}:" '$1 == name { print $2; found = 1; exit } END { exit !found }' /proc/"$1"/status ||
    cat /proc/"$1"/task/*/status | awk -v name="${2:-VmRSS}:" '$1 == name && !seen++ { print $2 }'
}

# In KiB, counted page by page: before Linux 6.2, the figures in status lag by up to 64 pages a thread.
anonymous() {
  local thread
  for thread in /proc/"$1" /proc/"$1"/task/*; do
    awk '$1 == "Anonymous:" { print $2; found = 1 } END { exit !found }' "$thread"/smaps_rollup 2> /dev/null && return
  done
}

await_state() {
  local try stat
  for ((try = 0; try < 400; try++)); do
    read -r stat < /proc/"$pid"/stat
    [[ ${stat##*) } == $1* ]] && return
    sleep 0.05
  done
  echo "expected state $1, got: $stat" >&2
  return 1
}

eventually() {
  local deadline=$((SECONDS + patience))
  until "$@"; do
    ((SECONDS < deadline)) || { echo "never came true: $*" >&2; return 1; }
    sleep 0.05
  done
}

has_ended() { ! grep -qs '^State:.[^Z]' /proc/"$1"/status; }

attempt() {
  local code=0
  "$@" > /dev/null 2> said || code=$?
  fact attempt "$code $(< said)"
}

# launch ARGUMENT...: starts dumptop as $victim. `land` waits for it, and sets $code.
launch() {
  env --default-signal "${dumptop_argv[@]}" "$@" > /dev/null &
  victim=$!
}

land() {
  code=0
  { wait "$victim" || code=$?; } 2> /dev/null
}

# recover [ARGUMENT...]: after a fault, one restore at most, then the program must answer.
recover() {
  # Node is slow to start in a guest, so there a process that the module has let go must answer unaided.
  if [[ $engine == module ]] && ! grep -q "^$pid " /proc/dumps; then fact recovery running
  elif dumptop restore $pid "$@" > /dev/null 2> restore.log; then fact recovery restored
  elif grep -q 'it is not dumped' restore.log; then fact recovery running
  else fact recovery "$(< restore.log)"; fi
  ask
}

# tampered CALL[@process]:HOW ARGUMENT...: runs dumptop while strace tampers with one system call. Fails if that call
# never came.
tampered() {
  local injection=${1/@process/} only=() tid
  if [[ $1 == *@process:* ]]; then
    only=(-P /proc/dump/"$pid")
    [[ $engine == module ]] || for tid in $(ls /proc/"$pid"/task); do only+=(-P /proc/"$tid"/mem); done
  fi
  shift
  code=0
  {
    strace -f -o strace.log "${only[@]}" -e trace="${injection%%:*}" -e inject="$injection" "${dumptop_argv[@]}" "$@" ||
      code=$?
  } > /dev/null 2> dumptop.log
  grep -q -E 'INJECTED|si_code=SI_KERNEL|killed by SIG' strace.log
}
