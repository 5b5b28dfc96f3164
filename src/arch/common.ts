// What is the same on every CPU.

/** Since Linux 5.1, a new system call gets one number for all. */
export const COMMON_SYSCALLS = {
  io_uring_setup: 425,
  io_uring_enter: 426,
  io_uring_register: 427,
  pidfd_open: 434,
  pidfd_getfd: 438,
  epoll_pwait2: 441,
  futex_waitv: 449,
  futex_wait: 455,
} as const;

export const FUTEX_WAIT_PRIVATE = 128;
