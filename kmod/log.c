// SPDX-License-Identifier: GPL-2.0
/* An errno can't say why, so the kernel's log does. */
#include "dump.h"

#include <linux/ratelimit.h>

void dump_log(struct pid *pid, const char *text)
{
	static DEFINE_RATELIMIT_STATE(limit, HZ, 20);

	if (__ratelimit(&limit))
		pr_notice("%d: %s\n", pid_nr(pid), text);
}
