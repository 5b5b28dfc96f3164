// The one table of hard programs, for both engines. docs/safety.md gives the same verdicts in words.

export interface HardCase {
  readonly about: string;
  /** A file of test/programs, and its argument. */
  readonly program: string;
  /** Why the ptrace engine refuses it. Otherwise it must dump. Either way it must stay whole. */
  readonly refused?: RegExp;
  /** The module makes no calls in the process, so it can dump some that ptrace can't. Left out, it does the same. */
  readonly module?: 'dumps' | 'refuses' | 'either';
  /** A skip reason that its image must show. */
  readonly skips?: RegExp;
  /** What may stay resident while dumped; 1 MiB if left out. */
  readonly staysMiB?: number;
  readonly imageMiB?: number;
  /** What khugepaged, or the program's own work, may add. */
  readonly growsMiB?: number;
  readonly cycles?: number;
  /** Shell, with $pid and $cycle, run before the dump, while dumped and after the restore. */
  readonly before?: string;
  readonly during?: string;
  readonly after?: string;
  /** The first kernel that has the feature. */
  readonly since?: string;
}

const stopped = 'await_state T';
const running = "await_state '[RS]'";

export const HARD_CASES: readonly HardCase[] = [
  { about: 'pages made read-only, PROT_NONE, execute-only or write-only', program: 'hard-memory protections' },
  { about: 'a deleted private file with a page overwritten by zeros', program: 'hard-memory private-file' },
  {
    about: 'a private file cut short while dumped',
    program: 'hard-memory truncated-file',
    during: 'truncate -s 4096 mapped',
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
  { about: 'a protection key that denies access', program: 'hard-memory protection-key', since: 'pku' },

  { about: '2,000 threads', program: 'hard-threads many-threads', staysMiB: 17 },
  { about: 'a main thread that has ended', program: 'hard-threads main-ended' },
  { about: 'threads created and joined without pause', program: 'hard-threads churn', cycles: 100, growsMiB: 4 },
  {
    about: 'CPU affinity changed while dumped',
    program: 'hard-threads affinity',
    cycles: 4,
    during: 'taskset -a -p -c $((cycle % $(nproc))) $pid; kill -STOP $pid; sleep 0.1; kill -CONT $pid',
  },
  { about: 'a thread inside a restartable sequence', program: 'hard-threads critical-section', cycles: 5 },
  { about: 'values held in registers', program: 'hard-threads registers', cycles: 5 },
  { about: 'a signal sent while dumped', program: 'hard-threads counts-signals', cycles: 2, during: 'kill -USR1 $pid' },
  { about: 'a fast interval timer', program: 'hard-threads timer', cycles: 5 },
  { about: 'a storm of queued signals', program: 'hard-threads storm', cycles: 10 },
  { about: 'thirteen blocking calls that never retry', program: 'hard-threads blocked-calls', cycles: 2 },
  { about: 'a sleep whose deadline passes while dumped', program: 'hard-threads deadline', during: 'sleep 6' },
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
  { about: 'a filter that kills on restart_syscall', program: 'hard-guards kills-on-restart', module: 'either' },
  { about: 'filters that allow both calls', program: 'hard-guards allows-both' },
  { about: 'strict seccomp', program: 'hard-guards strict', refused: /strict seccomp/, module: 'either' },
  { about: 'syscall user dispatch', program: 'hard-guards dispatch', refused: /user dispatch/, module: 'either' },
  {
    about: 'an io_uring registered buffer',
    program: 'hard-guards ring-buffer',
    refused: /pinned|io_uring/,
    module: 'dumps',
    staysMiB: 2,
  },
  { about: 'an io_uring read in flight', program: 'hard-guards ring-in-flight', refused: /io_uring/ },
  { about: "an idle io_uring like libuv's", program: 'hard-guards ring-like-libuv', module: 'either' },
  { about: 'Linux AIO', program: 'hard-guards aio', refused: /AIO/, module: 'either' },
  {
    about: 'an address space shared through CLONE_VM',
    program: 'hard-guards clone-vm',
    refused: /shares its address space/,
  },
  { about: 'uninterruptible sleep', program: 'hard-guards uninterruptible', refused: /uninterruptible sleep/ },
  {
    about: 'a refusal that comes after a sleeper has been woken, under a filter that kills on restart_syscall',
    program: 'hard-guards unstoppable-sleeper',
    refused: /uninterruptible sleep/,
  },
  { about: 'a traced process', program: 'hard-guards traced', refused: /already traced by \d+ \(hard-guards\)/ },
  { about: 'no vdso', program: 'hard-guards no-vdso', refused: /no vdso/, module: 'dumps' },
];

/** Both engines run these in a guest: they load drivers, and not every host's kernel runs 32-bit programs. */
export const GUEST_CASES: readonly HardCase[] = [
  { about: 'a 32-bit process', program: 'hard-32-bit', refused: /not a 64-bit process/ },
  { about: "a GPU's render node", program: 'hard-devices gpu', refused: /renderD128 open/, module: 'dumps' },
  { about: 'a virtual machine', program: 'hard-devices kvm', refused: /\/dev\/kvm open/ },
  { about: 'a virtual machine, with /dev/kvm closed', program: 'hard-devices kvm-closed', refused: /kvm-vm open/ },
  {
    about: 'a virtual machine, with only a mapping left',
    program: 'hard-devices kvm-mapped',
    refused: /kvm-vcpu:0 mapped/,
  },
  { about: 'a vhost device', program: 'hard-devices vhost', refused: /vhost-net open|shares its address space/ },
  {
    about: "an XDP socket's frames",
    program: 'hard-devices xdp',
    refused: /XDP socket/,
    module: 'dumps',
    during: '(($(anonymous $pid) >= 1024))',
    staysMiB: 2,
  },
];
