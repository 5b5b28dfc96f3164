#!/usr/bin/env bash
# A PostgreSQL server with full buffers, under pgbench. Each line waits for new transactions, and checks the books.
set -e
bin=$(ls -d /usr/lib/postgresql/*/bin | tail -n 1)
user=(setpriv --reuid "$1" --regid "$1" --clear-groups)
client=(-h "$PWD/data" -U test)
chmod 755 .
install -d -o "$1" -m 700 data
"${user[@]}" "$bin"/initdb -D data -U test --no-sync --locale=C > log
# Its shared memory ends with it, however it ends.
unshare --ipc "${user[@]}" "$bin"/postgres -D data -k "$PWD/data" -h '' -F -c dynamic_shared_memory_type=sysv \
  -c shared_buffers=256MB -c wal_level=minimal -c max_wal_senders=0 &> log &
echo $! > target
until "$bin"/pg_isready -q "${client[@]}"; do sleep 0.1; done
query() { "$bin"/psql "${client[@]}" -d postgres -qAtXc "$1"; }
"$bin"/pgbench "${client[@]}" -i -I dtGp -s 15 -q postgres &>> log
query "create extension pg_prewarm; select pg_prewarm('pgbench_accounts'), pg_prewarm('pgbench_accounts_pkey')" >> log
"$bin"/pgbench "${client[@]}" -n -c 3 -R 100 -T 3600 postgres &>> log &

await_transactions() {
  local before
  before=$(query 'select count(*) from pgbench_history')
  until (($(query 'select count(*) from pgbench_history') > before)); do sleep 0.1; done
}
await_transactions
echo ready
while read -r _; do
  await_transactions
  query "select case when (select sum(abalance) from pgbench_accounts) = (select sum(delta) from pgbench_history)
    and (select count(*) from pgbench_accounts) = 1500000 then 'whole' else 'broken' end"
done
