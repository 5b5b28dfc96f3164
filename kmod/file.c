// SPDX-License-Identifier: GPL-2.0
/* /proc/dump/PID */
#include "dump.h"

#include <linux/module.h>
#include <linux/uaccess.h>

#define MAX_COMMAND 32

static int dump_open(struct inode *inode, struct file *file)
{
	struct mm_struct *mm = dump_access(inode->i_private);
	struct dump_session *session;

	if (IS_ERR(mm))
		return PTR_ERR(mm);
	session = kzalloc(sizeof(*session), DUMP_GFP);
	if (session) {
		mutex_init(&session->lock);
		session->pid = inode->i_private;
		session->ns = dump_proc_of(inode->i_sb)->pid_ns;
		session->mm = mm;
		/* This keeps the structure, not the memory. */
		mmgrab(mm);
		file->private_data = session;
	}
	mmput(mm);
	return session ? stream_open(inode, file) : -ENOMEM;
}

/* Locks the hold, with an image on its way in the given direction. */
static int lock_stream(struct dump_session *session, bool incoming)
{
	int err;

	if (session->stream)
		return session->stream->incoming == incoming ? dump_lock(session) : -EINVAL;
	err = dump_attach(session, !incoming, false);
	if (err && err != -ENOENT)
		return err;

	if (err || (incoming && session->hold->state != DUMP_DUMPED))
		err = dump_fail(session->pid, -ESTALE, "it is not dumped");
	else if (!incoming && session->hold->state == DUMP_DUMPED)
		err = dump_fail(session->pid, -EALREADY, "it is dumped already");
	else
		session->stream = dump_stream_new(session->hold, incoming);
	if (session->stream)
		return 0;
	if (session->hold)
		mutex_unlock(&session->hold->lock);
	return err ?: dump_fail(session->pid, -ENOMEM, "there is no memory for the copy");
}

static void end_stream(struct dump_session *session)
{
	dump_stream_free(session->stream);
	session->stream = NULL;
	if (!session->tied)
		dump_detach(session);
}

/* The image has been read to its end. */
static int free_if_durable(struct dump_session *session)
{
	struct dump_image_file image = {};
	int err = dump_image_file_secure(&image, session->hold, session->stream) ?:
		  dump_lock(session);

	if (err) {
		dump_detach(session);
	} else {
		dump_pages_free(session->hold, 0);
		mutex_unlock(&session->hold->lock);
	}
	dump_image_file_put(&image);
	return err;
}

static ssize_t read_image(struct dump_session *session, char __user *to, size_t size)
{
	ssize_t count = lock_stream(session, false);
	struct dump_hold *hold = session->hold;
	bool frees;

	if (count)
		return count;
	count = dump_export(hold, session->stream, to, size);
	frees = !count && !hold->manual;
	mutex_unlock(&hold->lock);
	if (session->stream->has_segments)
		return count;
	if (frees)
		count = free_if_durable(session);
	if (!count) {
		session->read_all = true;
		end_stream(session);
	}
	return count;
}

static ssize_t write_image(struct dump_session *session, const char __user *from, size_t size)
{
	ssize_t count = lock_stream(session, true);
	struct dump_hold *hold = session->hold;

	if (count)
		return count;
	count = dump_import(hold, session->stream, from, size);
	if (session->stream->ended)
		WRITE_ONCE(hold->state, DUMP_RESTORED);
	mutex_unlock(&hold->lock);
	if (session->stream->ended)
		end_stream(session);
	return count;
}

/* The end of an image that failed is not to be taken for the start of something else. */
static ssize_t give_up_on_error(struct dump_session *session, ssize_t result)
{
	if (result < 0) {
		/* A restarted call would get this same code for ever. */
		session->error = result == -ERESTARTSYS ? -EINTR : result;
		dump_detach(session);
	}
	return session->error ?: result;
}

static ssize_t dump_read(struct file *file, char __user *to, size_t size, loff_t *position)
{
	struct dump_session *session = file->private_data;
	ssize_t result;

	if (mutex_lock_killable(&session->lock))
		return -EINTR;
	result = session->error;
	if (!result && size && !session->read_all)
		result = dump_check_access(session) ?:
			 give_up_on_error(session, read_image(session, to, size));
	mutex_unlock(&session->lock);
	return result;
}

static ssize_t write_either(struct file *file, const char __user *from, size_t size)
{
	struct dump_session *session = file->private_data;
	bool has_segments = session->stream && session->stream->has_segments;
	char command[MAX_COMMAND + 1] = "";

	session->written = true;
	if ((!session->stream || has_segments) &&
	    copy_from_user(command, from, min_t(size_t, size, MAX_COMMAND)))
		return -EFAULT;
	if (has_segments)
		return dump_segments_command(session, size > MAX_COMMAND ? "" : command) ?: size;
	if (session->stream && !session->stream->incoming)
		return -EBUSY;
	if (session->stream || command[0] == DUMP_MAGIC[0])
		return give_up_on_error(session, write_image(session, from, size));
	if (size > MAX_COMMAND)
		command[0] = '\0';
	return dump_command(session, command, file->f_mode & FMODE_READ) ?: size;
}

static ssize_t dump_write(struct file *file, const char __user *from, size_t size, loff_t *position)
{
	struct dump_session *session = file->private_data;
	ssize_t result;

	if (mutex_lock_killable(&session->lock))
		return -EINTR;
	result = session->error;
	if (!result && size)
		result = dump_check_access(session) ?: write_either(file, from, size);
	mutex_unlock(&session->lock);
	return result;
}

static bool is_dumped(struct dump_session *session)
{
	struct dump_hold *hold = dump_hold_find(session, false);
	bool dumped = hold && READ_ONCE(hold->state) == DUMP_DUMPED;

	if (hold)
		dump_hold_put(hold);
	return dumped;
}

/*
 * close() is the only place to tell a writer that its image was short. Another descriptor may still
 * bring the rest.
 */
static int dump_flush(struct file *file, fl_owner_t owner)
{
	struct dump_session *session = file->private_data;
	bool cut_short;

	/* A child that closes its copy must not wait for its parent's call to end. */
	if (!mutex_trylock(&session->lock))
		return 0;
	if (session->written)
		cut_short = session->stream && session->stream->incoming &&
			    !READ_ONCE(session->hold->ended);
	else
		cut_short =
			!(file->f_mode & FMODE_READ) && file_count(file) == 1 && is_dumped(session);
	mutex_unlock(&session->lock);
	return cut_short ? dump_fail(session->pid, -ENODATA, "the image ends too soon") : 0;
}

static int dump_release(struct inode *inode, struct file *file)
{
	struct dump_session *session = file->private_data;

	if (session->stream && !session->stream->incoming &&
	    READ_ONCE(session->hold->state) != DUMP_DUMPED)
		dump_log(session->pid, "nothing freed: the reader left before the end");
	dump_detach(session);
	mmdrop(session->mm);
	kfree(session);
	return 0;
}

const struct file_operations dump_file_operations = {
	.owner = THIS_MODULE,
	.open = dump_open,
	.read = dump_read,
	.write = dump_write,
	.flush = dump_flush,
	.release = dump_release,
};
