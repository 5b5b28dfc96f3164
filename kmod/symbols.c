// SPDX-License-Identifier: GPL-2.0
#include "symbols.h"

#include <linux/kprobes.h>

#define DUMP_DEFINE(name) DEFINE_STATIC_CALL_NULL(dump_call_##name, name);
DUMP_SYMBOLS(DUMP_DEFINE)

/* Registering a probe resolves its name. It is never armed. */
static void *__init find(const char *name)
{
	struct kprobe probe = { .symbol_name = name, .flags = KPROBE_FLAG_DISABLED };
	int err = register_kprobe(&probe);

	if (err) {
		pr_err("cannot load: this kernel's %s() was not found (kprobe error %d)\n", name,
		       err);
		return NULL;
	}
	unregister_kprobe(&probe);
	return probe.addr;
}

#define DUMP_FIND(name)							\
	address = find(#name);						\
	if (!address)							\
		return -ENOENT;						\
	static_call_update(dump_call_##name, (typeof(&name))address);

int __init dump_find_symbols(void)
{
	void *address;

	DUMP_SYMBOLS(DUMP_FIND)
	return 0;
}
