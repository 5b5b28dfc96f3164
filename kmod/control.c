// SPDX-License-Identifier: GPL-2.0
/* How a session takes and leaves a hold, and the words that can be written to a process's file. */
#include "dump.h"

/*
 * Makes the session the owner of the process's hold, and locks that. With @may_hold a running
 * process is held first; without, it gives -ENOENT. After a failure the caller detaches.
 */
int dump_attach(struct dump_session *session, bool may_hold, bool include_shared)
{
	struct dump_hold *hold = session->hold ?: dump_hold_find(session, may_hold);
	int err;

	if (IS_ERR_OR_NULL(hold))
		return hold ? PTR_ERR(hold) : -ENOENT;
	session->hold = hold;
	err = dump_lock(session);
	if (err)
		return err;

	if (hold->owner && hold->owner != session)
		err = dump_fail(hold->pid, -EBUSY, "it is being dumped or restored by another");
	else if (hold->state == DUMP_STOPPING)
		/* It may have gained privileges before it stood still. */
		err = dump_hold_begin(hold, session->ns, include_shared) ?:
		      dump_check_access(session);
	if (err)
		mutex_unlock(&hold->lock);
	else
		hold->owner = session;
	return err;
}

/*
 * However a session ends, the process is left dumped with nothing filled, or held as it was asked
 * to be, or running.
 */
void dump_detach(struct dump_session *session)
{
	struct dump_hold *hold = session->hold;

	if (!hold)
		return;
	/*
	 * Only this session makes itself the owner, or stops being it. Others never wait for a
	 * stalled owner here.
	 */
	if (READ_ONCE(hold->owner) == session) {
		mutex_lock(&hold->lock);
		if (session->tied)
			hold->manual = false;
		if (hold->state != DUMP_DUMPED && !hold->manual)
			dump_hold_release(hold);
		else if (hold->state == DUMP_DUMPED && session->stream && session->stream->incoming)
			dump_pages_take_back(hold);
		hold->owner = NULL;
		mutex_unlock(&hold->lock);
	}
	dump_stream_free(session->stream);
	session->stream = NULL;
	session->hold = NULL;
	session->tied = false;
	dump_hold_put(hold);
}

static int hold_process(struct dump_session *session, bool both_ways, bool include_shared)
{
	int err = dump_attach(session, true, include_shared);
	struct dump_hold *hold = session->hold;

	if (err)
		return err;
	if (both_ways && hold->manual && hold->state != DUMP_DUMPED && !session->tied) {
		err = dump_fail(hold->pid, -EBUSY, "it is held already");
	} else {
		hold->manual = true;
		session->tied = both_ways;
		session->read_all = false;
	}
	mutex_unlock(&hold->lock);
	return err;
}

static int free_process(struct dump_session *session)
{
	int err = dump_attach(session, false, false);
	struct dump_hold *hold = session->hold;

	if (err)
		return err == -ENOENT ?
			       dump_fail(session->pid, -EINVAL, "nothing freed: it is not held") :
			       err;
	if (hold->end.bytes) {
		hold->manual = false;
		/* A second freeing would take the pages under a new userfaultfd for ones that stayed. */
		if (hold->state == DUMP_DUMPED)
			dump_pages_take_back(hold);
		else
			dump_pages_free(hold, 0);
	} else {
		err = dump_fail(hold->pid, -ENODATA,
				"nothing freed: its image has not been read to the end");
	}
	mutex_unlock(&hold->lock);
	return err;
}

/* It needs no ownership: this is the way out when a reader has stalled. */
static int resume_process(struct dump_session *session)
{
	struct dump_hold *hold = session->hold ?: dump_hold_find(session, false);
	int err;

	if (!hold)
		return 0;
	session->hold = hold;
	err = mutex_lock_killable(&hold->lock);
	if (err)
		return err;
	if (hold->state == DUMP_DUMPED)
		err = dump_fail(hold->pid, -ENODATA, "it is dumped: write its image to resume it");
	else
		dump_hold_release(hold);
	session->tied &= !!err;
	mutex_unlock(&hold->lock);
	return err;
}

int dump_command(struct dump_session *session, const char *command, bool both_ways)
{
	int err;

	if (sysfs_streq(command, "hold"))
		err = hold_process(session, both_ways, false);
	else if (sysfs_streq(command, "hold include-shared"))
		err = hold_process(session, both_ways, true);
	else if (sysfs_streq(command, "free"))
		err = free_process(session);
	else if (sysfs_streq(command, "resume"))
		err = resume_process(session);
	else if (sysfs_streq(command, "segments"))
		err = dump_segments_begin(session);
	else
		return dump_fail(session->pid, -EINVAL,
				 "expected hold, free, resume or an uncompressed image");
	if (!session->tied)
		dump_detach(session);
	return err;
}
