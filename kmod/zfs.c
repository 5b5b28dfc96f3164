// SPDX-License-Identifier: GPL-2.0
/* ZFS keeps its cache, the ARC, outside the page cache, so si_mem_available() counts it as used. */
#include "dump.h"

#include <linux/sizes.h>

#define ARC_STATS	"/proc/spl/kstat/zfs/arcstats"
/* They take about 7 KiB, and come in one read. */
#define STATS_BYTES	SZ_16K

/* The value of the "name  type  value" line that has this start, or 0. */
static u64 value_of(const char *stats, const char *start)
{
	const char *line = strstr(stats, start);
	u64 value;

	return line && sscanf(line + strlen(start), " %*s %llu", &value) == 1 ? value : 0;
}

/* As in src/proc/zfs.ts: the ARC stays above c_min, and keeps what is dirty or in use. */
static u64 shrinkable_bytes(const char *stats)
{
	u64 size = value_of(stats, "\nsize "), least = value_of(stats, "\nc_min ");
	u64 clean = value_of(stats, "\nmru_evictable_data ") +
		    value_of(stats, "\nmru_evictable_metadata ") +
		    value_of(stats, "\nmfu_evictable_data ") +
		    value_of(stats, "\nmfu_evictable_metadata ");

	return size > least ? min(size - least, clean) : 0;
}

/* What the ARC can give back. 0 without ZFS. */
unsigned long dump_spare_arc_pages(void)
{
	char *stats = kvzalloc(STATS_BYTES, DUMP_GFP);
	u64 bytes = 0;

	if (stats && dump_read_proc(ARC_STATS, 0, stats, STATS_BYTES - 1) > 0)
		bytes = shrinkable_bytes(stats);
	kvfree(stats);
	return bytes >> PAGE_SHIFT;
}
