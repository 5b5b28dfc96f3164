/* SPDX-License-Identifier: GPL-2.0 */
/* Functions that the kernel doesn't export. Their types come from its own headers. */
#ifndef DUMP_SYMBOLS_H
#define DUMP_SYMBOLS_H

#include <linux/cgroup.h>
#include <linux/memcontrol.h>
#include <linux/pagewalk.h>
#include <linux/ptrace.h>
#include <linux/sched/mm.h>
#include <linux/static_call.h>
#include <linux/swap.h>
#include <linux/task_work.h>

#include "arch.h"
#include "compat.h"

#ifdef CONFIG_MEMCG
#define DUMP_MEMCG_SYMBOLS(X) \
	X(__mem_cgroup_charge) DUMP_CGROUP_ID_SYMBOLS(X) DUMP_SWAP_CGROUP_SYMBOLS(X)
#else
#define DUMP_MEMCG_SYMBOLS(X)
#endif

#define DUMP_SYMBOLS(X)			\
	X(cgroup_enter_frozen)		\
	X(cgroup_leave_frozen)		\
	X(drain_all_pages)		\
	X(lru_add_drain_all)		\
	X(mm_access)			\
	X(ptrace_may_access)		\
	X(swap_cache_get_folio)		\
	X(swp_swapcount)		\
	X(task_work_add)		\
	X(wake_up_state)		\
	X(walk_page_range)		\
	DUMP_ARCH_SYMBOLS(X)		\
	DUMP_DUMPABLE_SYMBOLS(X)	\
	DUMP_MAPCOUNT_SYMBOLS(X)	\
	DUMP_MEMCG_SYMBOLS(X)		\
	DUMP_ZAP_SYMBOLS(X)

/* A direct call: with IBT, an indirect call to a function that isn't exported faults. */
#define dump_call(name) static_call(dump_call_##name)

#define DUMP_DECLARE(name) DECLARE_STATIC_CALL(dump_call_##name, name);
DUMP_SYMBOLS(DUMP_DECLARE)

int dump_find_symbols(void);

#endif
