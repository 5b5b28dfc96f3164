// SPDX-License-Identifier: GPL-2.0
/* The folder: one file for each process that /proc shows. */
#include "dump.h"

#include <linux/namei.h>
#include <linux/pid_namespace.h>
#include <linux/proc_fs.h>

#define ROOT_INO	1
/* The places of "." and "..". A PID plus this is its place in the listing, and its inode number. */
#define FIRST_PID	2

static bool is_visible(struct super_block *sb, struct pid *pid)
{
	struct proc_fs_info *proc = dump_proc_of(sb);

	if (!pid_has_task(pid, PIDTYPE_TGID))
		return false;
	if (proc->hide_pid < HIDEPID_INVISIBLE)
		return true;
	if (proc->hide_pid == HIDEPID_INVISIBLE && in_group_p(proc->pid_gid))
		return true;
	return dump_may_see(pid);
}

/* As with /proc/PID/mem, a process that may not be dumped to a core file belongs to root. */
static void set_owner(struct inode *inode)
{
	struct task_struct *task = dump_live_thread(inode->i_private);
	kuid_t uid = GLOBAL_ROOT_UID;
	kgid_t gid = GLOBAL_ROOT_GID;

	if (task) {
		task_lock(task);
		if (task->mm && dump_is_dumpable(task)) {
			uid = task_cred_xxx(task, euid);
			gid = task_cred_xxx(task, egid);
		}
		task_unlock(task);
		put_task_struct(task);
	}
	inode->i_uid = uid;
	inode->i_gid = gid;
}

static int revalidate(DUMP_REVALIDATE_PARAMETERS)
{
	if (flags & LOOKUP_RCU)
		return -ECHILD;
	if (!is_visible(dentry->d_sb, d_inode(dentry)->i_private))
		return 0;
	set_owner(d_inode(dentry));
	return 1;
}

/* The shell's ">" truncates, which means nothing here. */
static int set_attributes(struct mnt_idmap *idmap, struct dentry *dentry, struct iattr *attributes)
{
	return attributes->ia_valid & (ATTR_MODE | ATTR_UID | ATTR_GID) ? -EPERM : 0;
}

static const struct inode_operations process_operations = {
	.setattr = set_attributes,
};

static struct inode *make_inode(struct super_block *sb, unsigned long number, umode_t mode)
{
	struct inode *inode = new_inode(sb);

	if (inode) {
		inode->i_ino = number;
		inode->i_mode = mode;
		simple_inode_init_ts(inode);
	}
	return inode;
}

static struct dentry *lookup(struct inode *folder, struct dentry *dentry, unsigned int flags)
{
	const char *name = dentry->d_name.name;
	struct inode *inode;
	struct pid *pid;
	int number;

	if (name[0] == '0' || name[strspn(name, "0123456789")] || kstrtoint(name, 10, &number))
		return ERR_PTR(-ENOENT);
	rcu_read_lock();
	pid = get_pid(find_pid_ns(number, dump_proc_of(folder->i_sb)->pid_ns));
	rcu_read_unlock();
	if (!pid || !is_visible(folder->i_sb, pid)) {
		put_pid(pid);
		return ERR_PTR(-ENOENT);
	}

	inode = make_inode(folder->i_sb, FIRST_PID + number, S_IFREG | 0600);
	if (!inode) {
		put_pid(pid);
		return ERR_PTR(-ENOMEM);
	}
	inode->i_private = pid;
	inode->i_op = &process_operations;
	inode->i_fop = &dump_file_operations;
	set_owner(inode);
	return d_splice_alias(inode, dentry);
}

static int list(struct file *file, struct dir_context *context)
{
	struct super_block *sb = file_inode(file)->i_sb;
	struct pid_namespace *ns = dump_proc_of(sb)->pid_ns;

	if (!dir_emit_dots(file, context))
		return 0;
	for (; context->pos <= FIRST_PID + PID_MAX_LIMIT; context->pos++) {
		struct pid *pid;
		char name[12];
		bool visible;
		int number;

		rcu_read_lock();
		pid = get_pid(find_ge_pid(context->pos - FIRST_PID, ns));
		rcu_read_unlock();
		if (!pid)
			break;
		number = pid_nr_ns(pid, ns);
		visible = is_visible(sb, pid);
		put_pid(pid);

		context->pos = FIRST_PID + number;
		if (visible &&
		    !dir_emit(context, name, sprintf(name, "%d", number), context->pos, DT_REG))
			break;
		cond_resched();
	}
	return 0;
}

static const struct dentry_operations name_operations = {
	.d_revalidate = revalidate,
	.d_delete = always_delete_dentry,
};

static const struct inode_operations root_operations = {
	.lookup = lookup,
	.setattr = set_attributes,
};

static const struct file_operations listing_operations = {
	.read = generic_read_dir,
	.iterate_shared = list,
	.llseek = default_llseek,
};

int dump_make_root(struct super_block *sb)
{
	struct inode *root = make_inode(sb, ROOT_INO, S_IFDIR | 0555);

	if (!root)
		return -ENOMEM;
	root->i_op = &root_operations;
	root->i_fop = &listing_operations;
	set_nlink(root, 2);
	sb->s_root = d_make_root(root);
	set_default_d_op(sb, &name_operations);
	return sb->s_root ? 0 : -ENOMEM;
}
