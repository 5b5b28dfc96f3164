#!/usr/bin/env bash
# mariadb.sh OPTION...: MariaDB with a table larger than its buffers, in which a client moves amounts without a pause.
set -e
server=(--no-defaults --datadir="$PWD/data" --tmpdir="$PWD" --innodb-log-file-size=32M --innodb-buffer-pool-size=64M)
[[ $EUID != 0 ]] || server+=(--user=root)
mkdir data
/usr/sbin/mariadbd "${server[@]}" --socket="$PWD/socket" --skip-networking --skip-grant-tables "$@" &> log &
echo $! > target
sql() { mariadb --no-defaults --socket="$PWD/socket" --batch --skip-column-names "$@"; }
until sql -e 'create database bank' 2> /dev/null; do kill -0 $!; sleep 0.1; done
sql bank -e "create table account (id int primary key, amount int, note varbinary(1024), sum int unsigned);
  insert into account select seq, 100, repeat(md5(seq), 32), crc32(repeat(md5(seq), 32)) from seq_0_to_79999"

for ((turn = 0; ; turn++)); do
  echo "begin; update account set amount = amount - 1 where id = $((RANDOM * 2));
    update account set amount = amount + 1, note = repeat(md5($turn), 32), sum = crc32(note) where id = $((RANDOM * 2 + 1));
    commit;"
done | sql bank &
client=$!

echo ready
while read -r _; do
  [[ $(sql bank -e 'select sum(amount), sum(sum = crc32(note)) from account') == $'8000000\t80000' ]]
  [[ $(sql bank -e 'check table account') == *OK ]]
  kill -0 $client
  echo whole
done
