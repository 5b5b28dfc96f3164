#!/bin/sh
# Under `unshare --mount`: gives the namespace a /dev and a /sys/bus with the stand-in's GPUs, and keeps it until stdin
# ends. The devices that a job maps are files on the disk, since a file in a tmpfs would count as shared memory.
set -e
cd "$1"
[ "$(readlink /proc/self/ns/mnt)" != "$(readlink "/proc/$PPID/ns/mnt")" ]
mkdir dev
mount -t tmpfs -o mode=755 none dev
for name in null zero full random urandom tty ptmx fd stdin stdout stderr; do cp -a "/dev/$name" dev; done
mkdir dev/pts
mount --bind /dev/pts dev/pts
mkdir -m 1777 dev/shm
mknod -m 666 dev/nvidiactl c 195 255
for file in devices/*; do
  touch "dev/${file#devices/}"
  mount --bind "$file" "dev/${file#devices/}"
done
mount --rbind dev /dev
mount --bind bus /sys/bus
echo ready
read -r _
