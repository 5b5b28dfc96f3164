// SPDX-License-Identifier: GPL-2.0
/*
 * A mount of dumpfs shows what its mounter's /proc shows: it keeps that superblock alive,
 * and follows its PID namespace and its hidepid option.
 */
#include "dump.h"

#include <linux/fs_context.h>
#include <linux/magic.h>
#include <linux/module.h>
#include <linux/namei.h>

#define DUMPFS_MAGIC 0x44554d50

static void evict_inode(struct inode *inode)
{
	clear_inode(inode);
	put_pid(inode->i_private);
}

static const struct super_operations super_operations = {
	.statfs = simple_statfs,
	.evict_inode = evict_inode,
};

static int fill_super(struct super_block *sb, struct fs_context *context)
{
	sb->s_fs_info = context->fs_private;
	context->fs_private = NULL;
	sb->s_iflags |= SB_I_NOEXEC | SB_I_NODEV;
	sb->s_blocksize = PAGE_SIZE;
	sb->s_blocksize_bits = PAGE_SHIFT;
	sb->s_maxbytes = MAX_LFS_FILESIZE;
	sb->s_magic = DUMPFS_MAGIC;
	sb->s_op = &super_operations;
	return dump_make_root(sb);
}

static int get_tree(struct fs_context *context)
{
	struct path proc;
	int err = kern_path("/proc", LOOKUP_FOLLOW, &proc);

	if (err)
		return err;
	if (proc.dentry->d_sb->s_magic == PROC_SUPER_MAGIC) {
		atomic_inc(&proc.dentry->d_sb->s_active);
		context->fs_private = proc.dentry->d_sb;
		err = get_tree_nodev(context, fill_super);
		/* Unless the new superblock took it over. */
		if (context->fs_private)
			deactivate_super(proc.dentry->d_sb);
		context->fs_private = NULL;
	} else {
		err = -ENOENT;
	}
	path_put(&proc);
	return err;
}

static int init_context(struct fs_context *context)
{
	static const struct fs_context_operations operations = { .get_tree = get_tree };

	context->ops = &operations;
	return 0;
}

static void kill_super(struct super_block *sb)
{
	struct super_block *proc = sb->s_fs_info;

	kill_anon_super(sb);
	if (proc)
		deactivate_super(proc);
}

struct file_system_type dump_fs_type = {
	.owner = THIS_MODULE,
	.name = "dumpfs",
	.init_fs_context = init_context,
	.kill_sb = kill_super,
};
