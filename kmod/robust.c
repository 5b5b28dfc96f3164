// SPDX-License-Identifier: GPL-2.0
/*
 * If a dumped process is killed, the kernel walks each thread's list of robust mutexes to hand them
 * on to other processes. One freed link would hide the rest, so all that the walk reads must stay.
 * This follows exit_robust_list().
 */
#include "dump.h"

#include <linux/compat.h>
#include <linux/futex.h>

/* The words of struct robust_list_head. */
enum { FIRST_ENTRY, FUTEX_OFFSET, PENDING_ENTRY, HEAD_WORDS };

/* The low bit of a link marks a priority-inheriting mutex. */
#define PI_BIT 1UL

struct robust_walk {
	struct dump_hold *hold;
	size_t word_bytes;
	unsigned long futex_offset;
};

static int read_word(struct robust_walk *walk, unsigned long address, unsigned long *word)
{
	*word = 0;
	return dump_pages_read(walk->hold, dump_untag(address), word, walk->word_bytes);
}

static void keep_entry(struct robust_walk *walk, unsigned long entry)
{
	unsigned long futex = entry + walk->futex_offset;

	if (walk->word_bytes == sizeof(u32))
		futex = (u32)futex;
	dump_plan_keep(&walk->hold->plan, entry, entry + walk->word_bytes);
	dump_plan_keep(&walk->hold->plan, futex, futex + sizeof(u32));
}

static int walk_list(struct robust_walk *walk, unsigned long head)
{
	unsigned long words[HEAD_WORDS], entry;
	int err = 0, i;

	for (i = 0; i < HEAD_WORDS && !err; i++)
		err = read_word(walk, head + i * walk->word_bytes, &words[i]);
	if (err)
		return err;
	entry = words[FIRST_ENTRY] & ~PI_BIT;
	if (entry == head && !words[PENDING_ENTRY])
		return 0;

	walk->futex_offset = words[FUTEX_OFFSET];
	dump_plan_keep(&walk->hold->plan, head, head + HEAD_WORDS * walk->word_bytes);
	if (words[PENDING_ENTRY])
		keep_entry(walk, words[PENDING_ENTRY] & ~PI_BIT);
	for (i = 0; i < ROBUST_LIST_LIMIT && entry != head && !err; i++) {
		keep_entry(walk, entry);
		err = read_word(walk, entry, &entry);
		entry &= ~PI_BIT;
	}
	return err;
}

static int keep_list(struct dump_hold *hold, void __user *head, size_t word_bytes)
{
	struct robust_walk walk = { .hold = hold, .word_bytes = word_bytes };
	int err = head ? walk_list(&walk, (unsigned long)head) : 0;

	/* The kernel's walk ends at a bad address too. */
	return err == -EFAULT ? 0 : err;
}

int dump_keep_robust_lists(struct dump_hold *hold)
{
	struct dump_thread *thread;
	unsigned long tid;

	xa_for_each(&hold->threads, tid, thread) {
		int err = keep_list(hold, dump_task_futexes(thread->task)->robust_list,
				    sizeof(u64));

#ifdef CONFIG_COMPAT
		err = err ?: keep_list(hold, dump_task_futexes(thread->task)->compat_robust_list,
				       sizeof(u32));
#endif
		if (err)
			return dump_fail(hold->pid, err, "its robust mutexes could not be read");
		cond_resched();
	}
	return 0;
}
