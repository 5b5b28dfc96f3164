// SPDX-License-Identifier: GPL-2.0
/* Reading an image in segments, each of which the reader has freed once it is durable. */
#include "dump.h"

/* A partly dumped process has not run since, so its image goes on where it stopped. */
static void go_on_from(struct dump_stream *stream, struct dump_hold *hold)
{
	stream->totals = hold->freed.totals;
	stream->sequence = hold->freed.sequence;
	stream->listed_areas = hold->plan.area_count;
	stream->address = hold->freed.limit;
}

int dump_segments_begin(struct dump_session *session)
{
	struct dump_hold *hold = session->hold;
	struct dump_stream *stream = NULL;
	int err;

	if (!session->tied)
		return dump_fail(session->pid, -EINVAL, "segments need a hold on this descriptor");
	err = dump_lock(session);
	if (err)
		return err;
	if (hold->state == DUMP_DUMPED ? !dump_is_partial(hold) : hold->end.bytes)
		err = dump_fail(hold->pid, -EALREADY, "its image has been read already");
	else
		stream = dump_stream_new(hold, false);
	if (stream) {
		stream->has_segments = stream->ended = true;
		stream->limit = hold->freed.limit;
		if (dump_is_partial(hold))
			go_on_from(stream, hold);
		session->stream = stream;
	} else if (!err) {
		err = dump_fail(hold->pid, -ENOMEM, "there is no memory for the copy");
	}
	mutex_unlock(&hold->lock);
	return err;
}

static bool is_between_segments(struct dump_stream *stream)
{
	return stream->ended && stream->offset == stream->length;
}

static int begin_next(struct dump_hold *hold, struct dump_stream *stream, unsigned long bytes)
{
	unsigned long pages = bytes / PAGE_SIZE + !PAGE_ALIGNED(bytes);
	struct dump_cut *cut;

	if (!is_between_segments(stream) || stream->limit == ULONG_MAX)
		return dump_fail(hold->pid, -EINVAL, "a segment is being read, or was the last");
	cut = &stream->cuts[++stream->segments % 2];
	*cut = (struct dump_cut){};
	cut->limit = dump_plan_cut(&hold->plan, stream->limit, pages, &cut->remaining_pages);
	stream->limit = cut->limit;
	stream->ended = false;
	return 0;
}

static int give_end(struct dump_hold *hold, struct dump_stream *stream)
{
	if (!is_between_segments(stream) || !stream->segments)
		return dump_fail(hold->pid, -EINVAL, "no segment has been read to its end");
	dump_export_end(stream, stream->cuts[stream->segments % 2].remaining_pages);
	return 0;
}

/* A cut has totals only once every record before it has been read. */
static int free_segment(struct dump_hold *hold, struct dump_stream *stream, unsigned long number)
{
	struct dump_cut *cut = &stream->cuts[number % 2];
	unsigned long from = hold->freed.limit;

	if (number > stream->segments || stream->segments - number > 1 || !cut->totals.bytes ||
	    cut->limit < from)
		return dump_fail(hold->pid, -ENODATA,
				 "nothing freed: that segment has not just been read to its end");
	hold->end = cut->totals;
	hold->freed = *cut;
	dump_pages_free(hold, from);
	return 0;
}

static bool has_number(const char *command, const char *word, unsigned long *number)
{
	size_t length = str_has_prefix(command, word);

	return length && !kstrtoul(command + length, 10, number);
}

int dump_segments_command(struct dump_session *session, const char *command)
{
	struct dump_stream *stream = session->stream;
	struct dump_hold *hold = session->hold;
	unsigned long number;
	int err = dump_lock(session);

	if (err)
		return err;
	if (has_number(command, "next ", &number))
		err = begin_next(hold, stream, number);
	else if (has_number(command, "free ", &number))
		err = free_segment(hold, stream, number);
	else if (sysfs_streq(command, "end"))
		err = give_end(hold, stream);
	else
		err = dump_fail(hold->pid, -EINVAL, "expected next BYTES, end or free NUMBER");
	mutex_unlock(&hold->lock);
	return err;
}
