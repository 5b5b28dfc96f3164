// SPDX-License-Identifier: GPL-2.0
/*
 * Having been read is not being safe: find the file that the reader put the image in, keep others
 * from changing it, sync it and read it back. The hold is not locked meanwhile, so that "resume"
 * works however long the file system takes.
 */
#include "dump.h"

#include <linux/fadvise.h>
#include <linux/file.h>
#include <linux/moduleparam.h>

static bool trust_pipes;
module_param(trust_pipes, bool, 0644);
MODULE_PARM_DESC(trust_pipes, "Free after any whole read, wherever the image went");

/* The worker and the reader each have a reference. */
struct sync_request {
	struct work_struct work;
	struct kref ref;
	struct completion done;
	struct file *file;
	int result;
};

static void free_request(struct kref *ref)
{
	struct sync_request *request = container_of(ref, struct sync_request, ref);

	fput(request->file);
	kfree(request);
}

static void run_sync(struct work_struct *work)
{
	struct sync_request *request = container_of(work, struct sync_request, work);
	const struct cred *own = override_creds(request->file->f_cred);

	request->result = vfs_fsync(request->file, 0);
	revert_creds(own);
	complete(&request->done);
	kref_put(&request->ref, free_request);
}

/* A sync can't be interrupted, and may wait for the very process that is held: a disk's server. */
static int sync_killable(struct file *file)
{
	struct sync_request *request = kzalloc(sizeof(*request), DUMP_GFP);
	int err;

	if (!request)
		return -ENOMEM;
	INIT_WORK(&request->work, run_sync);
	init_completion(&request->done);
	request->file = get_file(file);
	kref_init(&request->ref);
	kref_get(&request->ref);
	queue_work(dump_workqueue, &request->work);
	err = wait_for_completion_killable(&request->done) ?: request->result;
	kref_put(&request->ref, free_request);
	return err;
}

/*
 * The mark of a swap file: writing, truncating, renaming and deleting all fail. Unlike
 * deny_write_access(), it can be had while the reader has the file open for writing.
 */
static int protect(struct inode *inode)
{
	int err = down_write_killable(&inode->i_rwsem);

	if (err)
		return err;
	if (IS_SWAPFILE(inode)) {
		err = -ETXTBSY;
	} else {
		inode_set_flags(inode, S_SWAPFILE, S_SWAPFILE);
		inode_dio_wait(inode);
	}
	inode_unlock(inode);
	return err;
}

static bool read_exactly(struct file *file, void *to, size_t size, loff_t position)
{
	return !fatal_signal_pending(current) && kernel_read(file, to, size, &position) == size;
}

static bool read_record(struct file *file, struct dump_stream *stream)
{
	struct dump_record *record = stream->record;
	loff_t position = stream->totals.bytes;

	return read_exactly(file, record, DUMP_PAGE, position) &&
	       dump_is_record_length(record->prefix.length) &&
	       read_exactly(file, record->pages, record->prefix.length - DUMP_PAGE,
			    position + DUMP_PAGE) &&
	       record->prefix.crc == dump_record_crc(record);
}

/* The digest is of every record's checksum, in order. */
static bool has_every_record(struct file *file, struct dump_hold *hold, struct dump_stream *stream)
{
	dump_stream_rewind(stream, hold);
	while (read_record(file, stream)) {
		if (stream->totals.bytes >= hold->end.bytes)
			return dump_stream_is_at_end(stream, hold);
		dump_stream_count(stream);
		cond_resched();
	}
	return false;
}

/* The end record has the dump's random id, so only this image can end in it. */
static bool ends_like_image(struct file *file, struct dump_hold *hold, struct dump_stream *stream)
{
	return read_exactly(file, stream->record, DUMP_PAGE, hold->end.bytes) &&
	       !memcmp(&stream->record->end, &hold->end, sizeof(hold->end));
}

static bool is_whole(struct file *file, struct dump_hold *hold, struct dump_stream *stream,
		     bool (*has_contents)(struct file *, struct dump_hold *, struct dump_stream *))
{
	struct inode *inode = file_inode(file);
	struct file *readable;
	bool found;

	if (i_size_read(inode) != hold->end.bytes + DUMP_PAGE)
		return false;
	readable = dentry_open(&file->f_path, O_RDONLY | O_LARGEFILE, current_cred());
	if (IS_ERR(readable))
		return false;
	found = has_contents(readable, hold, stream);
	fput(readable);
	/* A file without a name vanishes with its writer. */
	return found && inode->i_nlink && i_size_read(inode) == hold->end.bytes + DUMP_PAGE;
}

static struct file *find_image(struct dump_hold *hold, struct dump_stream *stream)
{
	unsigned int fd = 0;
	struct file *file;

	while ((file = dump_next_written_file(&fd)) &&
	       !is_whole(file, hold, stream, ends_like_image))
		fput(file);
	return file;
}

/*
 * Succeeds if memory may be freed, for as long as @image is not put. The caller puts it either way.
 * @stream has ended, and lends its buffer.
 */
int dump_image_file_secure(struct dump_image_file *image, struct dump_hold *hold,
			   struct dump_stream *stream)
{
	struct inode *inode;
	int err;

	image->file = find_image(hold, stream);
	if (fatal_signal_pending(current))
		return -EINTR;
	if (!image->file && trust_pipes)
		return 0;
	if (!image->file)
		return dump_fail(
			hold->pid, -ECANCELED,
			"nothing freed: no file has the image; for a pipe, use hold and free");

	inode = dump_real_inode(image->file);
	err = protect(inode);
	if (err)
		return dump_fail(hold->pid, err, "nothing freed: the image's file is busy");
	image->protected = inode;
	err = sync_killable(image->file);
	if (err)
		return dump_fail(hold->pid, err, "nothing freed: the image could not be synced");
	if (!is_whole(image->file, hold, stream, has_every_record))
		return dump_fail(hold->pid, -ECANCELED,
				 "nothing freed: the file does not read back as the whole image");

	if (dump_is_in_memory(inode))
		dump_log(hold->pid,
			 "the image is on tmpfs, where it takes the memory that is freed");
	else
		vfs_fadvise(image->file, 0, 0, POSIX_FADV_DONTNEED);
	return 0;
}

/* An unfinished sync may have the inode's lock, so let the process go first. */
void dump_image_file_put(struct dump_image_file *image)
{
	if (image->protected) {
		inode_lock(image->protected);
		inode_set_flags(image->protected, 0, S_SWAPFILE);
		inode_unlock(image->protected);
	}
	if (image->file)
		fput(image->file);
}
