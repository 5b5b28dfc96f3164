/* SPDX-License-Identifier: GPL-2.0 */
/* What depends on the CPU. x86_64.c and arm64.c have the functions, which dump.h lists. */
#ifndef DUMP_ARCH_H
#define DUMP_ARCH_H

#include <linux/elf-em.h>
#include <linux/mm.h>
#include <linux/stacktrace.h>
#include <asm/cacheflush.h>

#if defined(CONFIG_X86_64)

#define DUMP_MACHINE		EM_X86_64
#define DUMP_32_BIT_FLAG	TIF_ADDR32
#define DUMP_NOTIFY		TWA_SIGNAL
#define DUMP_ARCH_HARMLESS_FLAGS VM_NONE
#define DUMP_ARCH_SYMBOLS(X)
#define dump_untag(address)	(address)
#define dump_sync_code(start, size) ((void)0)

/* How a thread stood in its job-control stop. */
struct dump_registers {
	unsigned long ax, ip;
};

#elif defined(CONFIG_ARM64) && !defined(CONFIG_CPU_BIG_ENDIAN)

#define DUMP_MACHINE		EM_AARCH64
#define DUMP_32_BIT_FLAG	TIF_32BIT
/* It ends no system call: dump_interrupt() does. */
#define DUMP_NOTIFY		TWA_RESUME
/* Not VM_MTE: a page's tags go with it. */
#define DUMP_ARCH_HARMLESS_FLAGS (VM_ARM64_BTI | VM_MTE_ALLOWED)
#define dump_untag(address)	untagged_addr(address)
/* The instruction cache doesn't follow writes. It was made to agree when the page was mapped. */
#define dump_sync_code(start, size) \
	dump_call(sync_icache_aliases)((unsigned long)(start), (unsigned long)(start) + (size))

#ifdef CONFIG_STACKTRACE
#define DUMP_STACK_SYMBOLS(X)	X(stack_trace_save_tsk)
#else
#define DUMP_STACK_SYMBOLS(X)
#endif
#define DUMP_ARCH_SYMBOLS(X)	X(sync_icache_aliases) X(task_call_func) DUMP_STACK_SYMBOLS(X)

struct dump_registers {
	/* The system call that the thread was seen in, and the address after it; or 0. */
	int call;
	unsigned long pc;
	/* For a job-control stop: which one, by the thread's context switches, and what was found. */
	unsigned long switches;
	bool is_rewound;
};

#else
#error "dump needs x86-64 or little-endian arm64"
#endif

#endif
