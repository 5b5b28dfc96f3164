#!/usr/bin/env bash
# A PostgreSQL backend inside a transaction, which gains a row at each line. The line `last` commits it.
set -e
bin=$(ls -d /usr/lib/postgresql/*/bin | tail -n 1)
user=(setpriv --reuid 65534 --regid 65534 --clear-groups)
client=(-h "$PWD/data" -U test -d postgres)
chmod 755 .
install -d -o 65534 -m 700 data
"${user[@]}" "$bin"/initdb -D data -U test --no-sync --locale=C > log
# Its shared memory ends with it, however it ends.
unshare --ipc "${user[@]}" "$bin"/postgres -D data -k "$PWD/data" -h '' -F -c dynamic_shared_memory_type=mmap &> log &
until "$bin"/pg_isready -q "${client[@]}"; do sleep 0.1; done

coproc "$bin"/psql "${client[@]}" -qAtX
query() { echo "$1" >&"${COPROC[1]}"; read -r result <&"${COPROC[0]}"; }
query 'begin; create temp table t as select generate_series(1, 100000) n; select pg_backend_pid();'
echo "$result" > target

echo ready
for ((added = 1; ; added++)); do
  read -r line
  query 'insert into t values (1); select sum(n) from t;'
  ((result == 5000050000 + added))
  if [[ $line == last ]]; then
    query 'commit; select count(*) from t;'
    ((result == 100000 + added))
  fi
  echo whole
done
