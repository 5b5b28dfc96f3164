#!/usr/bin/env bash
# vim in a terminal, which must show the Nth line that was typed at it. The line `last` saves and compares them all.
set -e
terminal() { tmux -S socket "$@"; }
echo first > text
tmux -S socket -f /dev/null -D < /dev/null &
until [[ -S socket ]]; do sleep 0.1; done
terminal new-session -d -P -F '#{pane_pid}' vim --clean -n text > target
shows() { until terminal capture-pane -p | grep -qx "$1"; do sleep 0.1; done; }
shows first

echo ready
for ((typed = 0; ; typed++)); do
  read -r line
  shows "line $typed"
  if [[ $line == last ]]; then
    terminal send-keys :w Enter
    until { echo first; seq -f 'line %g' 0 $typed; } | cmp -s text; do sleep 0.1; done
  fi
  echo whole
done
