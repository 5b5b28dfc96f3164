// SPDX-License-Identifier: GPL-2.0
/* An area's line in the table. The verdicts must match src/areas/verdict.ts. */
#include "dump.h"

#include <linux/userfaultfd_k.h>

#define HARMLESS_FLAGS									\
	(VM_READ | VM_WRITE | VM_EXEC | VM_SHARED | VM_MAYREAD | VM_MAYWRITE | VM_MAYEXEC |	\
	 VM_MAYSHARE | VM_GROWSDOWN | VM_SEQ_READ | VM_RAND_READ | VM_DONTCOPY | VM_ACCOUNT |	\
	 VM_NORESERVE | VM_WIPEONFORK | VM_DONTDUMP | VM_SOFTDIRTY | VM_HUGEPAGE |		\
	 VM_NOHUGEPAGE | VM_MERGEABLE | VM_MAYBE_GUARD | ARCH_VM_PKEY_FLAGS |			\
	 DUMP_ARCH_HARMLESS_FLAGS)

/* The first match wins. */
static const struct {
	unsigned long flags;
	enum dump_reason reason;
} skipped_flags[] = {
	{ VM_HUGETLB, DUMP_HUGETLB },
	{ VM_IO | VM_PFNMAP | VM_MIXEDMAP | VM_DONTEXPAND, DUMP_DEVICE },
	{ VM_LOCKED | VM_LOCKONFAULT, DUMP_LOCKED },
	{ VM_UFFD_MISSING | VM_UFFD_WP | VM_UFFD_MINOR | VM_UFFD_RWP, DUMP_USERFAULTFD },
	{ VM_SEALED, DUMP_SEALED },
	{ VM_SHADOW_STACK, DUMP_SHADOW_STACK },
	{ VM_DROPPABLE, DUMP_DROPPABLE },
};

static const char *special_name(struct vm_area_struct *vma)
{
	return !vma->vm_file && vma->vm_ops && vma->vm_ops->name ? vma->vm_ops->name(vma) : NULL;
}

static const char *raw_name(struct vm_area_struct *vma, char *scratch)
{
	if (vma->vm_file) {
		const char *path = d_path(file_user_path(vma->vm_file), scratch, PATH_MAX);

		return IS_ERR(path) ? "" : path;
	}
	if (special_name(vma))
		return special_name(vma);
	if (vma_is_initial_heap(vma))
		return "[heap]";
	if (vma_is_initial_stack(vma))
		return "[stack]";
#ifdef CONFIG_ANON_VMA_NAME
	if (vma->anon_name) {
		snprintf(scratch, PATH_MAX, "[anon:%s]", vma->anon_name->name);
		return scratch;
	}
#endif
	return "";
}

/*
 * Writes the name as /proc/PID/maps does, in at most DUMP_MAX_NAME bytes and with no NUL. @scratch
 * has PATH_MAX.
 */
size_t dump_area_name(struct vm_area_struct *vma, char *name, char *scratch)
{
	const char *raw = raw_name(vma, scratch);
	size_t length = 0;

	for (; *raw; raw++) {
		size_t size = *raw == '\n' ? 4 : 1;

		if (length + size > DUMP_MAX_NAME)
			break;
		memcpy(name + length, *raw == '\n' ? "\\012" : raw, size);
		length += size;
	}
	return length;
}

/* A private mapping of /dev/zero has a file, and is anonymous memory all the same. */
struct inode *dump_mapped_inode(struct vm_area_struct *vma)
{
	return vma->vm_file && !vma_is_anonymous(vma) ? file_inode(vma->vm_file) : NULL;
}

static enum dump_reason skip_reason(struct vm_area_struct *vma,
				    const struct dump_own_file_systems *own)
{
	struct inode *inode = dump_mapped_inode(vma);
	unsigned int i;

	if (special_name(vma))
		return DUMP_KERNEL;
	for (i = 0; i < ARRAY_SIZE(skipped_flags); i++) {
		if (vma->vm_flags & skipped_flags[i].flags)
			return skipped_flags[i].reason;
	}
	if (inode && (S_ISCHR(inode->i_mode) || S_ISBLK(inode->i_mode)))
		return DUMP_DEVICE;
	if (vma->vm_flags & ~HARMLESS_FLAGS)
		return DUMP_UNKNOWN_FLAG;
	if ((vma->vm_flags & VM_MAYSHARE) && (!inode || dump_is_in_memory(inode)))
		return DUMP_SHARED_MEMORY;
	if (inode && dump_is_removable(vma->vm_file, own))
		return DUMP_REMOVABLE_FILE;
	return DUMP_NO_REASON;
}

/* Gives the verdict skip or drop. A look at its pages may still make a drop something else. */
void dump_area_describe(struct dump_area *area, struct vm_area_struct *vma,
			const struct dump_own_file_systems *own, char *scratch)
{
	area->start = vma->vm_start;
	area->end = vma->vm_end;
	area->pgoff = vma->vm_file ? vma->vm_pgoff * DUMP_PAGE_PARTS : 0;
	area->protection = vma->vm_flags & (VM_READ | VM_WRITE | VM_EXEC);
	area->flags = (vma->vm_flags & VM_MAYSHARE ? DUMP_AREA_SHARED : 0) |
		      (vma->vm_file ? DUMP_AREA_FILE : 0);
	area->name_length = dump_area_name(vma, scratch + PATH_MAX, scratch);
	area->reason = skip_reason(vma, own);
	area->action = area->reason ? DUMP_SKIP : DUMP_DROP;
}
