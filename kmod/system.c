// SPDX-License-Identifier: GPL-2.0
/* What is known to nobody but files of /proc. */
#include "dump.h"

#include <linux/file.h>
#include <linux/magic.h>
#include <linux/mman.h>
#include <linux/uuid.h>

u8 dump_boot_id[16];
bool dump_may_force __ro_after_init;

/* The format allows zeros. */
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

static unsigned long map_memory(size_t size, unsigned long protection)
{
	return vm_mmap(NULL, 0, size, protection, MAP_PRIVATE | MAP_ANONYMOUS, 0);
}

/*
 * One read of a file of /proc that kernel_read() refuses, since it writes only to a process's
 * memory. The caller's is borrowed for it.
 */
ssize_t dump_read_proc(const char *path, loff_t position, void *to, size_t size)
{
	struct file *file = filp_open(path, O_RDONLY | O_NONBLOCK, 0);
	unsigned long buffer = -EINVAL;
	ssize_t got;

	if (IS_ERR(file))
		return PTR_ERR(file);
	if (current->mm && file_inode(file)->i_sb->s_magic == PROC_SUPER_MAGIC && file->f_op->read)
		buffer = map_memory(size, PROT_READ | PROT_WRITE);
	if (IS_ERR_VALUE(buffer)) {
		got = buffer;
	} else {
		got = file->f_op->read(file, (char __user *)buffer, size, &position);
		if (got > 0 && (got > size || copy_from_user(to, (char __user *)buffer, got)))
			got = -EFAULT;
		vm_munmap(buffer, size);
	}
	fput(file);
	return got;
}

/*
 * Tries it on the program that loads the module. "proc_mem.force_override=ptrace" counts as no,
 * since a traced process is never held.
 */
static bool __init proc_mem_ignores_protection(void)
{
	unsigned long hidden = map_memory(PAGE_SIZE, PROT_NONE);
	bool readable;
	char byte;

	if (IS_ERR_VALUE(hidden))
		return false;
	readable = dump_read_proc("/proc/self/mem", hidden, &byte, 1) == 1;
	vm_munmap(hidden, PAGE_SIZE);
	return readable;
}

void __init dump_read_system(void)
{
	read_boot_id();
	dump_may_force = current->mm && proc_mem_ignores_protection();
	if (!dump_may_force)
		pr_notice("/proc/PID/mem obeys page protections, so protected areas will stay\n");
}
