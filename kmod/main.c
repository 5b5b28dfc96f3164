// SPDX-License-Identifier: GPL-2.0
/*
 * /proc/dump: read a process's file to take its memory away, and write that back to let it go on.
 */
#include "dump.h"

#include <linux/file.h>
#include <linux/module.h>
#include <linux/proc_fs.h>
#include <linux/ratelimit.h>
#include <linux/seq_file.h>
#include <linux/uuid.h>

bool dump_trust_pipes;
module_param_named(trust_pipes, dump_trust_pipes, bool, 0644);
MODULE_PARM_DESC(trust_pipes, "Free after any whole read, wherever the image went");

u8 dump_boot_id[16];

static const struct proc_ops status_operations = {
	.proc_open = dump_status_open,
	.proc_read = seq_read,
	.proc_lseek = seq_lseek,
	.proc_release = single_release,
};

void dump_log(struct pid *pid, const char *text)
{
	static DEFINE_RATELIMIT_STATE(limit, HZ, 20);

	if (__ratelimit(&limit))
		pr_notice("%d: %s\n", pid_nr(pid), text);
}

/* The kernel gives it to nobody but this file. The format allows zeros. */
static void __init read_boot_id(void)
{
	struct file *file = filp_open("/proc/sys/kernel/random/boot_id", O_RDONLY, 0);
	char text[UUID_STRING_LEN];
	loff_t position = 0;
	uuid_t id;

	if (IS_ERR(file))
		return;
	if (kernel_read(file, text, sizeof(text), &position) == sizeof(text) &&
	    !uuid_parse(text, &id))
		export_uuid(dump_boot_id, &id);
	fput(file);
}

static int __init dump_init(void)
{
	int err = dump_find_symbols();

	if (err)
		return err;
	read_boot_id();

	if (!proc_create_mount_point("dump"))
		return -ENOMEM;
	err = -ENOMEM;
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
	return err;
}

/* Every mount and every hold pins the module, so there are none here. */
static void __exit dump_exit(void)
{
	unregister_filesystem(&dump_fs_type);
	remove_proc_entry("dumps", NULL);
	remove_proc_entry("dump", NULL);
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
