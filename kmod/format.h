/* SPDX-License-Identifier: GPL-2.0 */
/* docs/internals/image-format.md. The format is little-endian, as are the CPUs of arch.h. */
#ifndef DUMP_FORMAT_H
#define DUMP_FORMAT_H

#include <linux/math.h>
#include <linux/types.h>
#include <asm/page.h>

#define DUMP_MAGIC		"DUMP"
#define DUMP_VERSION		1
#define DUMP_ENGINE_MODULE	2
#define DUMP_ID_BYTES		16
#define DUMP_MAX_AREAS		(1 << 20)
#define DUMP_MAX_NAME		4096
#define DUMP_MAX_RUNS		508
#define DUMP_MAX_PAGES		512
#define DUMP_MAX_RECORD		((1 + DUMP_MAX_PAGES) * DUMP_PAGE)

/* The format's page, which all its counts are of, and how many make one of the kernel's. */
#define DUMP_PAGE		4096UL
#define DUMP_PAGE_PARTS		(PAGE_SIZE / DUMP_PAGE)

enum dump_action { DUMP_SAVE = 1, DUMP_DROP, DUMP_SKIP };

enum dump_reason {
	DUMP_NO_REASON,
	DUMP_KERNEL,
	DUMP_HUGETLB,
	DUMP_DEVICE,
	DUMP_LOCKED,
	DUMP_USERFAULTFD,
	DUMP_SEALED,
	DUMP_SHADOW_STACK,
	DUMP_DROPPABLE,
	DUMP_UNKNOWN_FLAG,
	DUMP_SHARED_MEMORY,
	DUMP_SHARED_WITH_RELATIVE,
	DUMP_REMOVABLE_FILE,
	DUMP_PATCHED_CODE,
};

struct dump_prefix {
	char magic[4];
	char tag[4];
	u32 length;
	u32 crc;
	u32 sequence;
	u32 count;
	u8 id[8];
};

struct dump_head {
	u32 version;
	u32 engine;
	u32 page_size;
	u32 machine;
	u8 id[DUMP_ID_BYTES];
	u8 boot_id[16];
	u32 pid;
	u32 uid;
	u64 start_ticks;
	u64 created_ms;
	u64 pid_namespace;
	u64 max_pages;
	u32 area_count;
	u32 reserved;
	char name[16];
	char host[64];
};

#define DUMP_AREA_SHARED	1
#define DUMP_AREA_FILE		2

/* Its name follows it in the image. */
struct dump_area {
	u64 start;
	u64 end;
	u64 pgoff;
	u16 protection;
	u16 flags;
	u8 action;
	u8 reason;
	u16 name_length;
};

struct dump_end {
	u8 id[DUMP_ID_BYTES];
	u64 pages;
	u64 bytes;
	u32 digest;
} __packed;

struct dump_record {
	struct dump_prefix prefix;
	union {
		struct dump_head head;
		struct {
			struct dump_end end;
			u64 remaining_pages __aligned(8);
		};
		/* A page's address, plus the number of pages less one. */
		u64 runs[DUMP_MAX_RUNS];
	};
	u8 pages[];
};

static inline unsigned long dump_run_start(u64 run)
{
	return round_down(run, DUMP_PAGE);
}

static inline unsigned long dump_run_pages(u64 run)
{
	return run % DUMP_PAGE + 1;
}

#endif
