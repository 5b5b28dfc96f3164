// SPDX-License-Identifier: GPL-2.0
/* /proc/dumps: a line for each process that is held or dumped, if the reader may look at it. */
#include "dump.h"

#include <linux/cred.h>
#include <linux/proc_fs.h>
#include <linux/seq_file.h>

static const char *const state_names[] = {
	[DUMP_HELD] = "held",
	[DUMP_DUMPED] = "dumped",
	[DUMP_RESTORED] = "restored",
};

static int show(struct seq_file *out, void *unused)
{
	struct pid_namespace *ns = proc_pid_ns(file_inode(out->file)->i_sb);
	const struct cred *reader;
	struct dump_hold *hold;

	if (mutex_lock_killable(&dump_holds_lock))
		return -EINTR;
	reader = override_creds(out->file->f_cred);
	list_for_each_entry(hold, &dump_holds, link) {
		/* Pairs with dump_hold_begin(): the head is complete from then on. */
		enum dump_state state = smp_load_acquire(&hold->state);
		pid_t number = pid_nr_ns(hold->pid, ns);

		if (state == DUMP_STOPPING || state == DUMP_RELEASED || READ_ONCE(hold->ended))
			continue;
		if (!number || !dump_may_see(hold->pid))
			continue;
		seq_printf(out, "%d %s %16phN %llu %llu %llu", number, state_names[state],
			   hold->head.id, dump_image_bytes(hold),
			   (hold->end.bytes ? hold->end.pages : hold->head.max_pages) * DUMP_PAGE,
			   hold->head.created_ms);
		if (dump_is_partial(hold))
			seq_printf(out, " partial %08x", hold->end.digest);
		seq_putc(out, '\n');
	}
	revert_creds(reader);
	mutex_unlock(&dump_holds_lock);
	return 0;
}

int dump_status_open(struct inode *inode, struct file *file)
{
	return single_open(file, show, NULL);
}
