// SPDX-License-Identifier: GPL-2.0
/* What the target's open files tell of it. Each is known by its driver, whatever its path. */
#include "dump.h"

#include <linux/fdtable.h>
#include <linux/file.h>
#include <linux/magic.h>

typedef int file_test(const void *argument, struct file *file, unsigned int fd);

/* A thread may have a table of its own. */
static bool has_open_file(struct pid *pid, file_test *test, const void *argument)
{
	struct task_struct *leader, *task;
	struct files_struct *last = NULL;
	bool found = false;

	rcu_read_lock();
	leader = pid_task(pid, PIDTYPE_TGID);
	if (leader) {
		for_each_thread(leader, task) {
			task_lock(task);
			if (task->files != last)
				found = iterate_fd(task->files, 0, test, argument);
			last = task->files;
			task_unlock(task);
			if (found)
				break;
		}
	}
	rcu_read_unlock();
	return found;
}

static int is_fuse_device_of(const void *connection, struct file *file, unsigned int fd)
{
	return dump_fuse_connection_of_device(file) == connection;
}

/* A write to a FUSE server that is held never ends, and not even SIGKILL ends closing the file. */
bool dump_serves_caller(struct pid *pid)
{
	struct file *file;
	unsigned int fd = 0;
	bool found = false;

	while (!found && (file = dump_next_written_file(&fd))) {
		const void *connection = dump_fuse_connection_of_file(dump_real_inode(file));

		found = connection && has_open_file(pid, is_fuse_device_of, connection);
		fput(file);
	}
	return found;
}

/* These have no fixed numbers, and some no inode of their own, but their functions have names. */
static int is_vfio(const void *unused, struct file *file, unsigned int fd)
{
	struct inode *inode = file_inode(file);
	char name[16];

	if (!S_ISCHR(inode->i_mode) && inode->i_sb->s_magic != ANON_INODE_FS_MAGIC)
		return false;
	snprintf(name, sizeof(name), "%ps", file->f_op->release);
	return str_has_prefix(name, "vfio_") || str_has_prefix(name, "iommufd_");
}

/* A mediated device pins pages only when it wants them, or copies without a pin. */
bool dump_uses_vfio(struct pid *pid)
{
	return has_open_file(pid, is_vfio, NULL);
}

static int does_unpinned_aio(const void *unused, struct file *file, unsigned int fd)
{
	static const char *const types[] = { "functionfs", "gadgetfs", "bcachefs" };

	return match_string(types, ARRAY_SIZE(types), file_inode(file)->i_sb->s_type->name) >= 0;
}

/* On a few file systems, a kernel thread borrows the address space to finish a request. */
bool dump_may_have_unpinned_aio(struct pid *pid, struct mm_struct *mm)
{
	return dump_has_used_aio(mm) && has_open_file(pid, does_unpinned_aio, NULL);
}
