#!/usr/bin/env bash
# enter-root.sh BASE FOLDER SHARED COMMAND…: runs it in BASE, whose changes go to FOLDER. SHARED is at /mnt, read-only.
# It must be PID 1 of a mount namespace of its own, so that the mounts end with it and nobody else sees them.
set -euo pipefail
[ $$ = 1 ]
base=$1 folder=$2 shared=$3
root=$folder/root

mkdir "$root" "$folder"/{changes,work}
mount -t overlay -o "lowerdir=$base,upperdir=$folder/changes,workdir=$folder/work" bare "$root"
mount -t proc proc "$root/proc"
mount --bind -o ro "$shared" "$root/mnt"
cd "$root"
pivot_root . media
umount --lazy /media
exec "${@:4}"
