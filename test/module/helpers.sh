# Shell functions for the scripts that run in the guest. They use builtins: starting a program there is slow.

fail() { echo "$*" >&2; exit 1; }

# eventually COMMAND…
eventually() { until "$@"; do read -rt 0.05 <>/run/subjects/never || :; done; }

# ask PID: what a subject says of itself.
ask() {
  local answer
  echo >"/run/subjects/$1.in"
  read -rt 60 answer <>"/run/subjects/$1.out" || answer=silent
  echo "$answer"
}

# field NAME FILE: the first word after "NAME:".
field() {
  local name value rest
  while read -r name value rest; do [ "$name" != "$1:" ] || echo "$value"; done <<<"$(<"$2")"
}

# rss PID: in KiB, counted exactly, through its last thread.
rss() { local threads=("/proc/$1/task/"*); field Rss "${threads[-1]}/smaps_rollup"; }

# is_freed PID: no more than two pages of it are in memory.
is_freed() { [ "$(rss "$1")" -le $((2 * $(</run/page-bytes) / 1024)) ]; }

# state PID: held, dumped or free.
state() {
  local pid state rest
  while read -r pid state rest; do [ "$pid" != "$1" ] || { echo "$state"; return; }; done <<<"$(</proc/dumps)"
  echo free
}

is() { [ "$("$2" "${@:3}")" = "$1" ]; }
letter() { field State "/proc/$1/status"; }
gone() { [ ! -e "/proc/$1" ]; }
dump() { cat "/proc/dump/$1" >"$1.dump"; }
restore() { cat "$1.dump" >"/proc/dump/$1"; }
as_user() { setpriv --reuid "$1" --regid "$1" --clear-groups "${@:2}"; }

# error COMMAND…: the text of the error that it must end with.
error() {
  local text
  text=$("$@" 2>&1 >/dev/null) && fail "it succeeded: $*"
  echo "${text##*: }"
}

say() { echo "$2" >"/proc/dump/$1"; }

# begin_segments PID: holds it on descriptor 3. take BYTES: adds its next segment to the file "image".
tell() { echo "$*" >&3; }
begin_segments() { exec 3<>"/proc/dump/$1"; tell hold; tell segments; }
take() { tell next "$1"; cat <&3 >>image; }

last_log() { local text; text=$(dmesg -t | grep "^dump: $1: "); echo "${text##*dump: $1: }"; }

# refusal PID COMMAND…: the error that the command must end with, and the reason that the module gives.
refusal() { local text; text=$(error "${@:2}"); echo "$text: $(last_log "$1")"; }

# within CGROUP COMMAND…
within() { (echo 0 >"$1/cgroup.procs"; "${@:2}"); }

tidy() {
  local fifo pid
  for fifo in /run/subjects/*.in; do
    pid=${fifo//[^0-9]/}
    if kill -9 "$pid" 2>/dev/null; then eventually gone "$pid"; fi
  done
  rm -rf /run/subjects/*.{in,out} /var/subjects/* /disk/*
}
