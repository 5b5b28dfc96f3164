// A family of test/programs/sharer.c, under the shell driver of test/safety.
import { type Bench, gather, HOST, programPath } from '../safety/bench.ts';
import { asUser } from '../support/as-user.ts';

export const FAMILY = `
  # family KIND MIB CHILDREN [TRAIT]: sets $members. Whatever has a name is removed at the end.
  family() {
    begin "\${as[@]}" \${sharer:-$SHARER} "$@"
    read -r -u $from -a members
    segment=$(awk '/SYSV/ { print $5; exit }' /proc/$pid/maps)
    trap 'kill -KILL -- -$pid 2> /dev/null || true; rm -f /dev/shm/dumptop-test-$pid; [[ -z $segment ]] || ipcrm -m $segment 2> /dev/null || true' EXIT
  }
  # turn PID: has a member check the memory, and write the next generation.
  turn() { kill -USR1 $1; read -r -t $patience -u $from answer || answer=none; fact answer "$answer"; }
  turns() { local member; for member in "\${members[@]}"; do turn $member; done; }
  # allocated NAME [PID]: the MiB that the kernel has given the object.
  allocated() {
    local range=$(awk '$2 ~ /s$/ && /zero|SYSV|sharer|dumptop-test/ { print $1; exit }' /proc/\${2:-$pid}/maps)
    fact $1 $(($(stat -L -c %b /proc/\${2:-$pid}/map_files/$range) / 2048))
  }
  # memfd: the path of the family's descriptor.
  memfd() { find /proc/$pid/fd -lname '/memfd:*sharer*'; }
  # peer WAY ARGUMENT: starts test/programs/peer.c as $peer, which ends with the family.
  peer() { rm -f peer.said; $PEER $pid "$@" > peer.said & peer=$!; eventually test -s peer.said; grep -q ready peer.said || ! cat peer.said; }
  end() { kill -KILL $1; eventually has_ended $1; } 2> /dev/null`;

/** From here on the family and dumptop are an ordinary user's. */
export const AS_USER = `${asUser(61003)}; cp $SHARER .; sharer=./sharer`;

export const withFamily = (script: string, bench: Bench = HOST) =>
  gather(bench, `SHARER=${programPath('sharer')}\nPEER=${programPath('peer')}\n${FAMILY}\n${script}`);

/** What that many turns answer, if no write is lost. */
export const generations = (count: number) => Array.from({ length: count }, (_, generation) => `whole ${generation}`);
