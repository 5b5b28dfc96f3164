// The one table of hard programs, for both engines. docs/safety.md gives the same verdicts in words.

import { SOAK } from './bench.ts';

export interface HardCase {
  readonly about: string;
  /** A file of test/programs, and its argument. */
  readonly program: string;
  /** Why the ptrace engine refuses it. Otherwise it must dump. Either way it must stay whole. */
  readonly refused?: RegExp;
  /** Where either engine refuses it: that the module dumps it, or why it doesn't. */
  readonly module?: 'dumps' | RegExp;
  /** A skip reason that its image must show. */
  readonly skips?: RegExp;
  /** What may stay resident while dumped; 1 MiB if left out. */
  readonly staysMiB?: number;
  readonly imageMiB?: number;
  /** What khugepaged, or the program's own work, may add. */
  readonly growsMiB?: number;
  readonly cycles?: number;
  /** Shell, run before the program starts. */
  readonly prepare?: string;
  /** Shell, with $pid and $cycle, run before the dump, while dumped and after the restore. */
  readonly before?: string;
  readonly during?: string;
  readonly after?: string;
  /** The only CPU that has the feature. */
  readonly only?: 'amd64' | 'arm64';
  /** The first kernel that has the feature. */
  readonly since?: string;
  /** Why it can't be one of a mix, if it can't. */
  readonly alone?: string;
  /** SIGSTOP would break it, with or without dumptop. */
  readonly mindsStop?: boolean;
}

const stopped = 'await_state T';
const endCompanion = (name: string) => `kill -KILL $(< ${name}); eventually has_ended $(< ${name})`;
const OWN_LOOP = 'it answers for itself, since its thread must not check its data while it is real-time';
const running = "await_state '[RS]'";

export const HARD_CASES: readonly HardCase[] = [
  { about: 'pages made read-only, PROT_NONE, execute-only or write-only', program: 'hard-memory protections' },
  { about: 'a deleted private file with a page overwritten by zeros', program: 'hard-memory private-file' },
  {
    about: 'a private file cut short while dumped',
    program: 'hard-memory truncated-file',
    during: 'truncate -s $(getconf PAGESIZE) mapped',
  },
  { about: 'a shared file with unwritten changes', program: 'hard-memory shared-file', imageMiB: 9 },
  {
    about: 'shared memory of three kinds',
    program: 'hard-memory shared-memory',
    skips: /^shared-memory$/,
    staysMiB: 4,
  },
  { about: 'a private mapping of /dev/zero', program: 'hard-memory dev-zero' },
  { about: '60,000 areas', program: 'hard-memory many-areas' },
  { about: 'a 16 TiB reservation with three touched pages', program: 'hard-memory reservation', staysMiB: 7 },
  { about: 'every second page touched', program: 'hard-memory alternate', imageMiB: 41 },
  {
    about: 'sparse pages where huge pages are allowed',
    program: 'hard-memory sparse-huge',
    staysMiB: 48,
    growsMiB: 48,
  },
  { about: 'transparent huge pages', program: 'hard-memory huge', imageMiB: 14 },
  { about: 'pages of zeros, written and only read', program: 'hard-memory zero-pages', imageMiB: 9 },
  { about: 'DONTFORK, WIPEONFORK, DONTDUMP, MERGEABLE and other advice', program: 'hard-memory advised' },
  { about: 'pages given up with MADV_FREE, some used again', program: 'hard-memory lazy-free' },
  { about: 'an area that grows down', program: 'hard-memory grows-down' },
  { about: 'a locked area', program: 'hard-memory locked', skips: /^locked$/, staysMiB: 2 },
  { about: 'an area locked on fault', program: 'hard-memory locked-on-fault', skips: /^locked$/, staysMiB: 2 },
  { about: 'a sealed area', program: 'hard-memory sealed', skips: /^sealed$/, staysMiB: 2, since: '6.10' },
  { about: 'a droppable area', program: 'hard-memory droppable', skips: /^droppable$/, staysMiB: 2, since: '6.11' },
  { about: 'a hugetlb area', program: 'hard-memory hugetlb', skips: /^hugetlb$/ },
  { about: "a driver's mapping", program: 'hard-memory device', skips: /^device$/ },
  {
    about: 'secret memory',
    program: 'hard-memory secret',
    skips: /^(locked|shared-memory)$/,
    staysMiB: 2,
    since: '6.5',
  },
  { about: 'a userfaultfd area', program: 'hard-memory userfault', skips: /^userfaultfd$/, staysMiB: 2 },
  { about: 'a guard region', program: 'hard-memory guard', since: '6.13' },
  { about: 'a protection key that denies access', program: 'hard-memory protection-key', since: 'pku', only: 'amd64' },
  { about: 'code made at run time', program: 'hard-memory made-code' },
  { about: 'memory with tags', program: 'hard-memory tagged', skips: /^unknown-flag$/, staysMiB: 2, only: 'arm64' },

  { about: '2,000 threads', program: 'hard-threads many-threads', staysMiB: 17 },
  { about: 'a main thread that has ended', program: 'hard-threads main-ended' },
  {
    about: 'threads created and joined without pause',
    program: 'hard-threads churn',
    cycles: SOAK ? 100 : 20,
    growsMiB: 4,
  },
  {
    about: 'CPU affinity changed while dumped',
    program: 'hard-threads affinity',
    cycles: 4,
    // In a mix that is refused, another case's threads come and go meanwhile.
    during: `for task in /proc/$pid/task/*; do taskset -p -c $((cycle % $(nproc))) \${task##*/} || [[ ! -e $task ]]; done
      kill -STOP $pid; sleep 0.1; kill -CONT $pid`,
  },
  { about: 'a thread inside a restartable sequence', program: 'hard-threads critical-section', cycles: 5 },
  { about: 'values held in registers', program: 'hard-threads registers', cycles: 5 },
  { about: "values held in SVE's registers", program: 'hard-threads vectors', cycles: 2, only: 'arm64' },
  {
    about: 'signals sent while dumped, which end the calls that threads wait in',
    program: 'hard-threads interrupted-waits',
    during: 'for signal in RTMIN+{1..6}; do kill -$signal $pid; done',
    alone: "the others' threads would take its signals",
  },
  { about: 'a signal sent while dumped', program: 'hard-threads counts-signals', cycles: 2, during: 'kill -USR1 $pid' },
  { about: 'a fast interval timer', program: 'hard-threads timer', cycles: 5 },
  { about: 'a storm of queued signals', program: 'hard-threads storm', cycles: 10 },
  {
    about: 'fourteen blocking calls that never retry',
    program: 'hard-threads blocked-calls',
    mindsStop: true,
    cycles: 2,
  },
  { about: 'recvmmsg with a part of its batch', program: 'hard-threads partial-batch', mindsStop: true, cycles: 2 },
  {
    about: 'nanosleep, poll, select, pselect and ppoll, whose deadlines pass while dumped',
    program: 'hard-threads deadline',
    during: 'sleep $((6000 / scale))e-3',
  },
  { about: 'SIGCONT while dumped', program: 'hard-threads plain', during: 'kill -CONT $pid; sleep 0.2' },
  {
    about: 'a stopped job, which stays stopped',
    program: 'hard-threads plain',
    before: `kill -STOP $pid; ${stopped}`,
    after: `${stopped}; sleep 0.2; ${stopped}; kill -CONT $pid`,
  },
  {
    about: 'a stopped job that is continued while dumped',
    program: 'hard-threads plain',
    before: `kill -STOP $pid; ${stopped}`,
    during: 'kill -CONT $pid',
    after: running,
  },
  {
    about: 'a job stopped while dumped',
    program: 'hard-threads plain',
    during: 'kill -STOP $pid',
    after: `${stopped}; kill -CONT $pid`,
  },

  {
    about: 'a filter that kills on madvise',
    program: 'hard-guards kills-on-madvise',
    refused: /seccomp filter forbids madvise/,
    module: 'dumps',
  },
  {
    about: 'a filter that kills on futex',
    program: 'hard-guards kills-on-futex',
    refused: /seccomp filter forbids futex/,
    module: 'dumps',
  },
  {
    about: 'a filter that fails futex',
    program: 'hard-guards fails-futex',
    refused: /seccomp filter forbids futex/,
    module: 'dumps',
  },
  { about: 'a filter that kills on restart_syscall', program: 'hard-guards kills-on-restart', mindsStop: true },
  { about: 'filters that allow both calls', program: 'hard-guards allows-both' },
  { about: 'strict seccomp', program: 'hard-guards strict', refused: /strict seccomp/, module: 'dumps' },
  {
    about: 'syscall user dispatch',
    program: 'hard-guards dispatch',
    refused: /user dispatch/,
    module: 'dumps',
    only: 'amd64',
  },
  { about: 'idle Linux AIO', program: 'hard-guards aio', alone: 'a file on FUSE would have it refused' },
  {
    about: 'an address space shared through CLONE_VM',
    program: 'hard-guards clone-vm',
    refused: /shares its address space/,
    module: /shares its address space with another process/,
  },
  {
    about: 'uninterruptible sleep',
    program: 'hard-guards uninterruptible',
    refused: /uninterruptible sleep/,
    module: /uninterruptible sleep/,
    alone: 'each refusal takes seconds',
  },
  {
    about: 'a refusal that comes after a sleeper has been woken, under a filter that kills on restart_syscall',
    program: 'hard-guards unstoppable-sleeper',
    refused: /uninterruptible sleep/,
    module: /uninterruptible sleep/,
    alone: 'each refusal takes seconds',
  },
  {
    about: 'a traced process',
    program: 'hard-guards traced',
    refused: /already traced by \d+ \(hard-guards\)/,
    module: /being traced/,
    alone: 'its tracer would stop it at every signal',
  },
  {
    about: 'no vdso',
    program: 'hard-guards no-vdso',
    refused: /no vdso/,
    module: 'dumps',
    alone: 'the others read the clock',
  },
  {
    about: "an unknown driver's device, named like a harmless one",
    program: 'hard-guards unknown-device',
    refused: /null \(deleted\) open, whose driver/,
    module: 'dumps',
  },
  {
    about: "a device in one thread's own table of descriptors",
    program: 'hard-guards device-in-thread',
    refused: /open, whose driver/,
    module: 'dumps',
    alone: "its file's name is the one above",
  },
  { about: 'a terminal, /dev/urandom, an eventfd, a timerfd and a pidfd', program: 'hard-guards common-devices' },

  { about: 'an io_uring registered buffer', program: 'hard-rings registered-buffer', staysMiB: 2, cycles: 2 },
  { about: 'such a buffer in a huge page', program: 'hard-rings registered-in-huge', staysMiB: 3 },
  { about: 'such a buffer in an area that no fork copies', program: 'hard-rings registered-in-unforked', staysMiB: 3 },
  { about: 'such a buffer that has been moved', program: 'hard-rings registered-and-moved', staysMiB: 2 },
  { about: 'an io_uring read in flight', program: 'hard-rings in-flight', refused: /in flight/, module: /in flight/ },
  {
    about: "a request in flight that the ring's counts hide",
    program: 'hard-rings hidden-in-flight',
    refused: /in flight/,
    module: /in flight/,
  },
  {
    about: 'such a request, hidden by a message',
    program: 'hard-rings hidden-by-message',
    refused: /in flight/,
    module: /in flight/,
  },
  { about: 'an io_uring poll that completed twice', program: 'hard-rings poll-twice' },
  { about: 'an io_uring poll and a timeout in flight', program: 'hard-rings poll-and-timeout', module: /in flight/ },
  { about: 'an idle io_uring worker', program: 'hard-rings worker', cycles: 2 },
  { about: 'an idle io_uring that the kernel polls', program: 'hard-rings polled', module: /polls its io_uring/ },
  { about: "an idle io_uring like libuv's", program: 'hard-rings like-libuv', cycles: 2 },
  {
    about: "an io_uring like libuv's, with a ring of provided buffers",
    program: 'hard-rings provided-buffers',
    cycles: 2,
  },
  {
    about: "an io_uring in the process's own pages",
    program: 'hard-rings own-pages',
    refused: /io_uring/,
    module: 'dumps',
    since: '6.5',
  },
  {
    about: 'an io_uring with no descriptor and no mapping',
    program: 'hard-rings registered-only',
    refused: /io_uring/,
    module: 'dumps',
    since: '6.5',
  },
  {
    about: 'such an io_uring in another thread',
    program: 'hard-rings registered-in-thread',
    refused: /io_uring/,
    module: 'dumps',
    since: '6.5',
  },
  {
    about: "an io_uring like libuv's, with a region of the process's memory",
    program: 'hard-rings memory-region',
    since: '6.13',
  },
  {
    about: 'an io_uring that is both open and registered with a thread',
    program: 'hard-rings registered-and-open',
    refused: /registered with a thread/,
    module: 'dumps',
  },
  { about: 'an io_uring that has been closed', program: 'hard-rings closed' },

  {
    about: 'a uprobe that is taken off while dumped',
    program: 'hard-kernel uprobe',
    during: endCompanion('prober'),
    skips: /^patched-code$/,
  },
  {
    about: 'such a uprobe with a semaphore',
    program: 'hard-kernel uprobe-counted',
    during: endCompanion('counter'),
    skips: /^patched-code$/,
  },
  {
    about: 'a uprobe that is put on while dumped',
    program: 'hard-kernel uprobe-later',
    during: 'kill -USR1 $(< latecomer); eventually test -e probing',
  },
  {
    about: 'a written file whose FUSE server ends while dumped',
    program: 'hard-kernel fuse-file',
    during: `dd if=/proc/$(< server)/cwd/mount/file iflag=nocache count=0 status=none; ${endCompanion('server')}`,
    skips: /^removable-file$/,
    staysMiB: 2,
  },
  { about: 'a real-time thread that may run for 20 ms at a time', program: 'hard-kernel real-time', alone: OWN_LOOP },
  { about: 'a limit on CPU time that is far away', program: 'hard-kernel cpu-limit' },
  {
    about: 'a limit on CPU time that freeing would reach',
    program: 'hard-kernel cpu-used-up',
    refused: /CPU time that its limit leaves/,
    module: 'dumps',
    alone: 'the others would use up the rest',
  },
  {
    about: 'a SCHED_DEADLINE thread that is signalled when it overruns',
    program: 'hard-kernel overruns',
    refused: /SCHED_DEADLINE/,
    module: 'dumps',
    alone: OWN_LOOP,
  },
  { about: 'robust mutexes, shared and private', program: 'hard-kernel robust-chain' },
];

/** For the ptrace engine alone: how it waits for requests, and the fork by which it finds pinned pages. */
export const PTRACE_CASES: readonly HardCase[] = [
  { about: 'an io_uring that never stops reading from a disk', program: 'hard-rings disk-load', cycles: 5 },
  { about: 'such a ring that defers its completions', program: 'hard-rings deferred-disk-load', cycles: 5 },
  {
    about: 'an io_uring read that ends while dumptop waits',
    program: 'hard-rings late-read',
    before: '(eventually grep -q holding progress; sleep 0.3; printf late > late) &',
    prepare: 'dump() { dumptop dump $1 -o $2 --compress none --engine ptrace --progress json 2> progress; }',
  },
  { about: 'a registered buffer in an area that a fork wipes', program: 'hard-rings registered-in-wiped', staysMiB: 9 },
  { about: 'pinned pages in a process that watches for children', program: 'hard-forks watchful', cycles: 2 },
  {
    about: 'pinned pages, and a filter that kills on clone',
    program: 'hard-forks kills-on-clone',
    refused: /must fork.* forbids clone/,
  },
  {
    about: 'pinned pages, and no right to more processes',
    program: 'hard-forks no-processes',
    refused: /must fork.* EAGAIN/,
  },
  {
    about: 'pinned pages, and a limit on real time',
    program: 'hard-forks real-time',
    refused: /must fork.* real-time limit/,
  },
  {
    about: 'pinned pages, and a new PID namespace for the next child',
    program: 'hard-forks new-namespace',
    refused: /must fork.* another namespace/,
  },
];

const OWN_CGROUP = `echo +io +memory > /sys/fs/cgroup/cgroup.subtree_control; group=$(mktemp -d -p /sys/fs/cgroup)
  echo $pid > $group/cgroup.procs`;
/** At two bytes a second, no read ends until dumptop has. */
const STALLED_DISK = `${OWN_CGROUP}
  throttle() { echo "$(mountpoint -d /disk) rbps=$1" > $group/io.max; }
  dump() { dumptop dump $1 -o $2 --compress none --engine ptrace; local code=$?; throttle max; sleep 1; return $code; }
  throttle 2; sleep 0.5`;

/** The ptrace engine runs these in a guest: they set a cgroup's limits. */
export const limitCases = (directIoPins: boolean): HardCase[] => [
  {
    about: 'Linux AIO with reads in flight from a stalled disk',
    program: 'hard-guards aio-load',
    before: STALLED_DISK,
    refused: directIoPins ? undefined : /AIO, which may be reading or writing .*disk/,
    staysMiB: 5,
  },
  {
    about: 'io_uring with reads in flight from a stalled disk',
    program: 'hard-rings disk-load',
    before: STALLED_DISK,
    refused: /requests in flight/,
  },
  {
    about: 'pinned pages, in a cgroup with no room for their copies',
    program: 'hard-rings registered-buffer',
    before: `${OWN_CGROUP}; echo 512K > $group/memory.max`,
    refused: /must fork.* may need .* and the cgroup/,
  },
];

/** Both engines run these in a guest: they load drivers, and not every host's kernel runs 32-bit programs. */
export const GUEST_CASES: readonly HardCase[] = [
  { about: 'a 32-bit process', program: 'hard-32-bit', refused: /not a 64-bit process/, module: /32-bit/ },
  { about: "a GPU's render node", program: 'hard-devices gpu', refused: /renderD128 open/, module: 'dumps' },
  {
    about: 'that node under another name, in a chroot',
    program: 'hard-devices gpu-in-chroot',
    refused: /card open/,
    module: 'dumps',
  },
  {
    about: "a file's pages of zeros that KSM has merged",
    program: 'hard-kernel ksm-zeros',
    prepare: `ksm=/sys/kernel/mm/ksm; echo 1 > $ksm/use_zero_pages; echo 1000 > $ksm/pages_to_scan; echo 1 > $ksm/run`,
    before: 'echo 0 > $ksm/run',
  },
  {
    about: 'a written file whose disk is unplugged while dumped',
    program: 'hard-kernel disk-file',
    prepare: `truncate -s 16M plug; mke2fs -q -t ext4 plug; mkdir mount; loop=$(losetup -f --show plug); mount $loop mount`,
    during: 'truncate -s 0 plug; losetup -c $loop; echo 1 > /proc/sys/vm/drop_caches',
    after: 'umount -l mount',
    skips: /^removable-file$/,
    staysMiB: 2,
  },
  { about: 'a virtual machine', program: 'hard-devices kvm', refused: /\/dev\/kvm open/, module: /virtual machine/ },
  {
    about: 'a virtual machine, with /dev/kvm closed',
    program: 'hard-devices kvm-closed',
    refused: /kvm-vm open/,
    module: /virtual machine/,
  },
  {
    about: 'a virtual machine, with only a mapping left',
    program: 'hard-devices kvm-mapped',
    refused: /kvm-vcpu:0 mapped/,
    module: /virtual machine/,
  },
  {
    about: 'a vhost device',
    program: 'hard-devices vhost',
    refused: /vhost-net open|shares its address space/,
    module: /vhost|shares its address space/,
  },
  {
    about: "an XDP socket's frames",
    program: 'hard-devices xdp',
    during: '(($(anonymous $pid) >= 1024))',
    staysMiB: 2,
  },
];
