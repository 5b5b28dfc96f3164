// SPDX-License-Identifier: GPL-2.0
/* The caller's files, and what kind of file system a file is on. */
#include "dump.h"

#include <linux/fdtable.h>
#include <linux/file.h>
#include <linux/magic.h>
#include <linux/major.h>
#include <linux/miscdevice.h>
#include <linux/mount.h>
#include <linux/namei.h>

static int number_if_written(const void *unused, struct file *file, unsigned int fd)
{
	return (file->f_mode & FMODE_WRITE) && S_ISREG(file_inode(file)->i_mode) ? fd + 1 : 0;
}

/* The next regular file from @fd on that the caller has open for writing, with a reference. */
struct file *dump_next_written_file(unsigned int *fd)
{
	while ((*fd = iterate_fd(current->files, *fd, number_if_written, NULL))) {
		struct file *file = fget(*fd - 1);

		/* Another thread may have replaced it. */
		if (file && number_if_written(NULL, file, 0))
			return file;
		if (file)
			fput(file);
	}
	return NULL;
}

/* Under an overlay, the inode that has the data. */
struct inode *dump_real_inode(struct file *file)
{
	return d_real_inode(file->f_path.dentry);
}

bool dump_is_in_memory(struct inode *inode)
{
	unsigned long magic = inode->i_sb->s_magic;

	return magic == TMPFS_MAGIC || magic == RAMFS_MAGIC || magic == SECRETMEM_MAGIC;
}

static bool is_on_fuse(struct inode *inode)
{
	return inode->i_sb->s_magic == FUSE_SUPER_MAGIC;
}

/* Identifies the server of a file, or is NULL if the file is not on FUSE. */
const void *dump_fuse_connection_of_file(struct inode *inode)
{
	const struct fuse_mount_start *mount = inode->i_sb->s_fs_info;

	return is_on_fuse(inode) && mount ? mount->connection : NULL;
}

/* The same for a descriptor of /dev/fuse, under whatever name that was opened. */
const void *dump_fuse_connection_of_device(struct file *file)
{
	struct inode *inode = file_inode(file);

	if (!S_ISCHR(inode->i_mode) || inode->i_rdev != MKDEV(MISC_MAJOR, FUSE_MINOR))
		return NULL;
	return dump_fuse_dev_connection(smp_load_acquire(&file->private_data));
}

/* Only to be compared with others. */
static const struct super_block *file_system_of(const char *name)
{
	const struct super_block *sb;
	struct path path;

	if (kern_path(name, LOOKUP_FOLLOW, &path))
		return NULL;
	sb = path.mnt->mnt_sb;
	path_put(&path);
	return sb;
}

void dump_find_own_file_systems(struct dump_own_file_systems *own)
{
	own->root = file_system_of("/");
	own->usr = file_system_of("/usr");
}

/*
 * Whether a mapped file may be gone by the time that a restore has to fault its pages in. Without
 * the file systems that the caller runs from, there would be no restore to run.
 */
bool dump_is_removable(struct file *file, const struct dump_own_file_systems *own)
{
	const struct super_block *sb = file_user_path(file)->mnt->mnt_sb;

	if (dump_is_in_memory(file_inode(file)))
		return false;
	return is_on_fuse(file_inode(file)) || (sb != own->root && sb != own->usr);
}
