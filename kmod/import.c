// SPDX-License-Identifier: GPL-2.0
/*
 * Puts an image back. Nothing in it is trusted: its table of areas is only checksummed, and its
 * pages go only where the plan freed some.
 */
#include "dump.h"

#include <linux/uaccess.h>

static int damaged(struct dump_hold *hold, const char *why)
{
	return dump_fail(hold->pid, -EBADMSG, why);
}

static bool has_tag(const struct dump_record *record, const char *tag)
{
	return !memcmp(record->prefix.tag, tag, sizeof(record->prefix.tag));
}

static int check_prefix(struct dump_hold *hold, struct dump_stream *stream)
{
	struct dump_prefix *prefix = &stream->record->prefix;

	if (memcmp(prefix->magic, DUMP_MAGIC, sizeof(prefix->magic)) ||
	    prefix->sequence != stream->sequence)
		return damaged(hold, "the image is damaged: a record is missing or out of place");
	if (!dump_is_record_length(prefix->length) ||
	    stream->totals.bytes + prefix->length > dump_image_bytes(hold))
		return damaged(hold, "the image is damaged: a record has an impossible length");
	stream->length = prefix->length;
	return 0;
}

/* The area of a run, if all its pages were freed. It may start or end inside one of the kernel's. */
static struct dump_area *find_freed(struct dump_hold *hold, struct dump_stream *stream,
				    unsigned long start, size_t size)
{
	unsigned long end = start + size, address, pages;
	struct dump_plan *plan = &hold->plan;
	struct dump_area *area;

	if (start < stream->address || end < start || end > dump_freed_limit(hold))
		return NULL;
	while (stream->area < plan->area_count && plan->areas[stream->area].end <= start)
		stream->area++;
	if (stream->area == plan->area_count)
		return NULL;
	area = &plan->areas[stream->area];
	if (area->action != DUMP_SAVE || start < area->start || end > area->end)
		return NULL;

	for (address = start & PAGE_MASK; address < end; address += pages * PAGE_SIZE) {
		start = address;
		pages = dump_plan_next(plan, DUMP_SAVED, &start, PAGE_ALIGN(end));
		if (!pages || start != address)
			return NULL;
	}
	stream->address = end;
	return area;
}

static int take_pages(struct dump_hold *hold, struct dump_stream *stream)
{
	struct dump_record *record = stream->record;
	unsigned long total = stream->length / DUMP_PAGE - 1, done = 0;
	u32 i;

	if (!record->prefix.count || record->prefix.count > DUMP_MAX_RUNS)
		return damaged(hold,
			       "the image is damaged: a record has an impossible number of runs");

	for (i = 0; i < record->prefix.count; i++) {
		unsigned long start = dump_run_start(record->runs[i]);
		unsigned long pages = dump_run_pages(record->runs[i]);
		struct dump_area *area = find_freed(hold, stream, start, pages * DUMP_PAGE);
		int err;

		if (pages > total - done || !area)
			return damaged(hold,
				       "the image is damaged: it has pages that were not freed");
		err = dump_pages_fill(hold, start, pages * DUMP_PAGE,
				      record->pages + done * DUMP_PAGE, area->protection & VM_EXEC,
				      stream->pages);
		if (err == -ENOMEM)
			return dump_fail(hold->pid, err, "there is no memory to restore it into");
		if (err)
			return dump_fail(hold->pid, err, "a page could not be written");
		done += pages;
	}
	return done == total ?
		       0 :
		       damaged(hold, "the image is damaged: a record has pages without an address");
}

static int take_head(struct dump_hold *hold, struct dump_record *record)
{
	if (!has_tag(record, "HEAD"))
		return damaged(hold, "the image is damaged: it has no header");
	if (memcmp(record->head.id, hold->head.id, DUMP_ID_BYTES))
		return dump_fail(hold->pid, -ESTALE, "the image is of another dump");
	if (!dump_could_fit(hold))
		return dump_fail(hold->pid, -ENOMEM, "there is no memory to restore it into");
	return 0;
}

static int take_end(struct dump_hold *hold, struct dump_stream *stream)
{
	if (!dump_stream_is_at_end(stream, hold))
		return damaged(hold, "the image is damaged: it is not the one that was read");
	stream->ended = true;
	return 0;
}

static int take_record(struct dump_hold *hold, struct dump_stream *stream)
{
	struct dump_record *record = stream->record;
	int err = 0;

	if (record->prefix.crc != dump_record_crc(record))
		return damaged(hold, "the image is damaged: a checksum is wrong");
	if (!stream->sequence)
		err = take_head(hold, record);
	else if (memcmp(record->prefix.id, hold->head.id, sizeof(record->prefix.id)))
		err = damaged(hold, "the image is damaged: a record is of another dump");
	else if (has_tag(record, "END."))
		return take_end(hold, stream);
	else if (has_tag(record, "PAGE"))
		err = take_pages(hold, stream);
	else if (!has_tag(record, "AREA"))
		err = damaged(hold, "the image is damaged: a record is of an unknown kind");
	dump_stream_count(stream);
	stream->offset = stream->length = 0;
	return err;
}

/* After the last segment that was freed may come a torn one, so any page ends a partial image. */
static bool has_needed_part(struct dump_hold *hold, struct dump_stream *stream)
{
	return dump_is_partial(hold) && !memcmp(&stream->totals, &hold->end, sizeof(hold->end));
}

/* Takes no byte past the end record, and sets stream->ended when all is back. */
ssize_t dump_import(struct dump_hold *hold, struct dump_stream *stream, const char __user *from,
		    size_t size)
{
	size_t done = 0;

	while (done < size && !stream->ended) {
		bool is_last = has_needed_part(hold, stream);
		size_t wanted = is_last ? DUMP_PAGE : stream->length ?: sizeof(struct dump_prefix);
		size_t part = min(size - done, wanted - stream->offset);
		int err;

		if (copy_from_user((u8 *)stream->record + stream->offset, from + done, part))
			return -EFAULT;
		stream->offset += part;
		done += part;
		stream->ended = is_last && stream->offset == wanted;
		if (stream->offset < wanted || is_last)
			break;
		err = stream->length ? take_record(hold, stream) : check_prefix(hold, stream);
		if (err)
			return err;
		cond_resched();
	}
	return done;
}
