#!/usr/bin/env bash
# Redis under redis-benchmark, which ends if one of its connections does. The line `last` also checks all the data.
set -e
say() { redis-cli -s socket "$@" | tr -d '\r'; }
counter() { say -n 1 get counter:__rand_int__; }

redis-server --port 0 --unixsocket socket --save '' --enable-debug-command yes > log &
echo $! > target
until [[ $(say ping 2> /dev/null) == PONG ]]; do sleep 0.1; done
say debug populate 30000 key 1000 > /dev/null
digest=$(say debug digest)
redis-benchmark -s socket --dbnum 1 -c 8 -n 1000000000 -t incr > /dev/null &
load=$!

echo ready
while read -r line; do
  before=$(counter)
  while [[ $(counter) == "$before" ]]; do kill -0 $load; done
  if [[ $line == last ]]; then
    kill $load
    until say info clients | grep -qx connected_clients:1; do sleep 0.1; done
    say info commandstats | grep -q "^cmdstat_incr:calls=$(counter),"
    say -n 1 flushdb > /dev/null
    [[ $(say debug digest) == "$digest" ]]
  fi
  echo whole
done
