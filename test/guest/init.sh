#!/busybox sh
# The guest's first process. Its root is the host's, read-only, under a writable layer that ends with the guest.
set -e
/busybox mkdir -p /bin /dev /proc /host /disk /new
/busybox mount -t proc proc /proc
/busybox --install -s /bin
mount -t devtmpfs dev /dev
for driver in /drivers/*; do insmod "$driver"; done
until [ -e /dev/vda ] && ls /dev/vport* >/dev/null 2>&1; do sleep 0.05; done

mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 host /host
mount -t ext4 -o noinit_itable /dev/vda /disk
mkdir -p /disk/upper /disk/work /disk/files
chmod 1777 /disk/files
mount -t overlay -o lowerdir=/host,upperdir=/disk/upper,workdir=/disk/work root /new
# A guest with another CPU has programs of its own. The kernel's command line names their folder.
if [ -n "$usr" ]; then
  mkdir /disk/usr-upper /disk/usr-work
  mount -t overlay -o "lowerdir=/host$usr,upperdir=/disk/usr-upper,workdir=/disk/usr-work" usr /new/usr
fi

# Each open of a host's file, and each step through one of its links, waits for QEMU. Touching what nearly every script
# uses copies it to the guest's own disk: first the links, and then what they point to.
cd /new
lib=usr/lib/$(uname -m)-linux-gnu
used="bin lib lib64 etc/ld.so.cache etc/alternatives/awk
  usr/lib/locale/C.utf8/LC_CTYPE usr/share/locale/locale.alias $lib/gconv/gconv-modules.cache"
for name in c.so.6 m.so.6 pcre2-8.so.0 selinux.so.1 tinfo.so.6; do used="$used $lib/lib$name"; done
for name in awk bash cat grep rm sh sleep; do used="$used usr/bin/$name"; done
# The loader itself stays: before Linux 6.8, dumptop would take the disk that holds it for the system's own.
chroot . /usr/bin/touch -ach $used usr/lib64/ld-linux-x86-64.so.2 usr/lib/ld-linux-aarch64.so.1
chroot . /usr/bin/touch -ac $used
cd /

mkdir -p /new/disk
mount --bind /disk/files /new/disk
mount -t sysfs sys /new/sys
for switch in /new/sys/devices/system/cpu/cpu[1-9]*/online; do [ ! -e "$switch" ] || echo 1 >"$switch"; done
mount -t cgroup2 cgroup2 /new/sys/fs/cgroup
echo '+memory +cpu +pids' >/new/sys/fs/cgroup/cgroup.subtree_control
mount -t tmpfs -o mode=755 run /new/run
mkdir /dev/pts /dev/shm
ln -s /proc/self/fd /dev/fd
ln -s fd/0 /dev/stdin
ln -s fd/1 /dev/stdout
ln -s fd/2 /dev/stderr
ip link set lo up
hostname guest
if [ -e /dev/vdb ]; then mkswap /dev/vdb && swapon /dev/vdb; fi

cp /agent /new/run/agent
mount --move /proc /new/proc
mount --move /dev /new/dev
mount -t devpts -o ptmxmode=666 pts /new/dev/pts
mount -t tmpfs shm /new/dev/shm
exec switch_root /new /run/agent "/dev/$(basename /new/dev/vport*)"
