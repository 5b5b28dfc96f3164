// SPDX-License-Identifier: GPL-2.0
/* What is fixed at boot, and known to nobody but files of /proc. */
#include "dump.h"

#include <linux/file.h>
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

static unsigned long __init map_page(unsigned long protection)
{
	return vm_mmap(NULL, 0, PAGE_SIZE, protection, MAP_PRIVATE | MAP_ANONYMOUS, 0);
}

static void __init unmap_page(unsigned long address)
{
	if (!IS_ERR_VALUE(address))
		vm_munmap(address, PAGE_SIZE);
}

/*
 * Tries it on the program that loads the module. "proc_mem.force_override=ptrace" counts as no,
 * since a traced process is never held.
 */
static bool __init proc_mem_ignores_protection(void)
{
	struct file *file = filp_open("/proc/self/mem", O_RDONLY, 0);
	unsigned long hidden, buffer;
	loff_t position;
	bool readable;

	if (IS_ERR(file))
		return false;
	position = hidden = map_page(PROT_NONE);
	buffer = map_page(PROT_READ | PROT_WRITE);
	readable = !IS_ERR_VALUE(hidden) && !IS_ERR_VALUE(buffer) && file->f_op->read &&
		   file->f_op->read(file, (char __user *)buffer, 1, &position) == 1;
	unmap_page(buffer);
	unmap_page(hidden);
	fput(file);
	return readable;
}

void __init dump_read_system(void)
{
	read_boot_id();
	dump_may_force = current->mm && proc_mem_ignores_protection();
	if (!dump_may_force)
		pr_notice("/proc/PID/mem obeys page protections, so protected areas will stay\n");
}
