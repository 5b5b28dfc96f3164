// SPDX-License-Identifier: GPL-2.0
/*
 * Having been read is not being safe: find the file that the reader put the image in, and sync it.
 */
#include "dump.h"

#include <linux/fadvise.h>
#include <linux/fdtable.h>
#include <linux/file.h>
#include <linux/magic.h>

static int is_written_file(const void *unused, struct file *file, unsigned int fd)
{
	return (file->f_mode & FMODE_WRITE) && S_ISREG(file_inode(file)->i_mode) ? fd + 1 : 0;
}

/* The end record has the dump's random id, so only this image can end in it. */
static bool holds_image(struct file *file, struct dump_stream *stream)
{
	struct inode *inode = file_inode(file);
	loff_t position = stream->totals.bytes;
	struct file *readable;
	bool found;

	/* A file without a name vanishes with its writer. */
	if (!is_written_file(NULL, file, 0) || !inode->i_nlink ||
	    i_size_read(inode) != position + PAGE_SIZE)
		return false;
	readable = dentry_open(&file->f_path, O_RDONLY | O_LARGEFILE, current_cred());
	if (IS_ERR(readable))
		return false;
	found = kernel_read(readable, stream->record->pages, PAGE_SIZE, &position) == PAGE_SIZE &&
		!memcmp(stream->record->pages, stream->record, PAGE_SIZE);
	fput(readable);
	return found;
}

static struct file *find_image(struct dump_stream *stream)
{
	int next = 0;

	while ((next = iterate_fd(current->files, next, is_written_file, NULL))) {
		struct file *file = fget(next - 1);

		if (file && holds_image(file, stream))
			return file;
		if (file)
			fput(file);
	}
	return NULL;
}

/* @stream has ended, and still has its end record. */
int dump_make_durable(struct dump_hold *hold, struct dump_stream *stream)
{
	struct file *file = find_image(stream);
	int err;

	if (!file && dump_trust_pipes)
		return 0;
	if (!file)
		return dump_fail(
			hold->pid, -ECANCELED,
			"nothing freed: no file has the image; for a pipe, use hold and free");
	err = vfs_fsync(file, 0);
	if (err)
		dump_log(hold->pid, "nothing freed: the image could not be synced");
	else if (file_inode(file)->i_sb->s_magic == TMPFS_MAGIC)
		dump_log(hold->pid,
			 "the image is on tmpfs, where it takes the memory that is freed");
	else
		vfs_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
	fput(file);
	return err;
}
