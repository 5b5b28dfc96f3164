// SPDX-License-Identifier: GPL-2.0
/*
 * /proc/dump: read a process's file to take its memory away, and write that back to let it go on.
 */
#include "dump.h"

#include <linux/module.h>
#include <linux/proc_fs.h>
#include <linux/seq_file.h>

static const struct proc_ops status_operations = {
	.proc_open = dump_status_open,
	.proc_read = seq_read,
	.proc_lseek = seq_lseek,
	.proc_release = single_release,
};

static int __init dump_init(void)
{
	int err = dump_find_symbols();

	if (err)
		return err;
	dump_read_system();

	dump_workqueue = alloc_workqueue("dump", WQ_UNBOUND, 0);
	if (!dump_workqueue)
		return -ENOMEM;
	err = -ENOMEM;
	if (!proc_create_mount_point("dump"))
		goto destroy_workqueue;
	if (!proc_create("dumps", 0444, NULL, &status_operations))
		goto remove_mount_point;
	err = register_filesystem(&dump_fs_type);
	if (err)
		goto remove_status;
	return 0;

remove_status:
	remove_proc_entry("dumps", NULL);
remove_mount_point:
	remove_proc_entry("dump", NULL);
destroy_workqueue:
	destroy_workqueue(dump_workqueue);
	return err;
}

/* Every mount and every hold pins the module, so there are none here. */
static void __exit dump_exit(void)
{
	unregister_filesystem(&dump_fs_type);
	remove_proc_entry("dumps", NULL);
	remove_proc_entry("dump", NULL);
	destroy_workqueue(dump_workqueue);
	/*
	 * The thread that dropped the last hold may still be on its way out of this code. It
	 * doesn't sleep there.
	 */
	synchronize_rcu_tasks();
}

module_init(dump_init);
module_exit(dump_exit);

MODULE_DESCRIPTION("Dump a process's memory to a file, and restore it, through /proc/dump");
MODULE_LICENSE("GPL");
