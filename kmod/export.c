// SPDX-License-Identifier: GPL-2.0
/* Makes the image of a held process. */
#include "dump.h"

#include <linux/uaccess.h>

/* Room for the longest entry, and for making its name. */
#define AREA_RESERVE (sizeof(struct dump_area) + DUMP_MAX_NAME + PATH_MAX)

/* Pads the record and fills in its prefix. */
static void seal(struct dump_stream *stream, const char *tag, size_t length)
{
	struct dump_prefix *prefix = &stream->record->prefix;

	stream->offset = 0;
	stream->length = ALIGN(length, DUMP_PAGE);
	memset((u8 *)stream->record + length, 0, stream->length - length);
	memcpy(prefix->magic, DUMP_MAGIC, sizeof(prefix->magic));
	memcpy(prefix->tag, tag, sizeof(prefix->tag));
	memcpy(prefix->id, stream->totals.id, sizeof(prefix->id));
	prefix->length = stream->length;
	prefix->sequence = stream->sequence;
	prefix->crc = dump_record_crc(stream->record);
	if (!stream->ended)
		dump_stream_count(stream);
}

/*
 * Names are looked up now, so that a dumped process doesn't keep a copy of them. Called under the
 * mmap lock.
 */
static size_t list_areas(struct dump_hold *hold, struct dump_stream *stream)
{
	char *bytes = (char *)stream->record, *scratch = bytes + DUMP_MAX_RECORD - PATH_MAX;
	size_t length = sizeof(struct dump_prefix);

	while (stream->listed_areas < hold->plan.area_count &&
	       length + AREA_RESERVE <= DUMP_MAX_RECORD) {
		struct dump_area *area = (struct dump_area *)(bytes + length);
		struct vm_area_struct *vma;

		*area = hold->plan.areas[stream->listed_areas++];
		vma = vma_lookup(hold->mm, area->start);
		length += sizeof(*area);
		area->name_length = vma ? dump_area_name(vma, bytes + length, scratch) : 0;
		for (length += area->name_length; length % 8; length++)
			bytes[length] = 0;
		stream->record->prefix.count++;
	}
	return length;
}

static int make_areas(struct dump_hold *hold, struct dump_stream *stream)
{
	size_t length;

	if (!mmget_not_zero(hold->mm))
		return -ESRCH;
	mmap_read_lock(hold->mm);
	length = list_areas(hold, stream);
	mmap_read_unlock(hold->mm);
	mmput(hold->mm);
	seal(stream, "AREA", length);
	return 0;
}

/*
 * Adds one of the format's pages, at the stream's address, to a record that has @filled, and returns
 * how many it has then.
 */
static unsigned int add_part(struct dump_stream *stream, struct dump_area *area, const u8 *part,
			     unsigned int filled)
{
	struct dump_record *record = stream->record;
	u32 runs = record->prefix.count;
	u64 last = runs ? record->runs[runs - 1] : 0;

	if (!(area->flags & DUMP_AREA_FILE) && !memchr_inv(part, 0, DUMP_PAGE))
		return filled;
	/* The checksum is taken of a copy, which no debugger can change before it has been read. */
	memcpy(record->pages + filled * DUMP_PAGE, part, DUMP_PAGE);
	if (runs && stream->address != area->start &&
	    stream->address == dump_run_start(last) + dump_run_pages(last) * DUMP_PAGE)
		record->runs[runs - 1]++;
	else
		record->runs[record->prefix.count++] = stream->address;
	return filled + 1;
}

static unsigned int add_page(struct dump_stream *stream, struct dump_area *area, struct page *page,
			     unsigned int filled)
{
	size_t offset;

	for (offset = 0; offset < PAGE_SIZE; offset += DUMP_PAGE, stream->address += DUMP_PAGE)
		filled = add_part(stream, area, page_address(page) + offset, filled);
	return filled;
}

/* How many more of the kernel's pages are sure to fit. */
static long room_in_record(struct dump_record *record, unsigned int filled)
{
	return min(DUMP_MAX_PAGES - filled, DUMP_MAX_RUNS - record->prefix.count) / DUMP_PAGE_PARTS;
}

/* Returns the number of pages put in the record: 0 when there are no more. */
static long collect_pages(struct dump_hold *hold, struct dump_stream *stream)
{
	struct dump_plan *plan = &hold->plan;
	unsigned int filled = 0;

	while (stream->area < plan->area_count && room_in_record(stream->record, filled)) {
		struct dump_area *area = &plan->areas[stream->area];
		unsigned long end = min_t(unsigned long, area->end, stream->limit);
		long count = 0, i;

		stream->address = max_t(unsigned long, stream->address, area->start);
		if (area->action == DUMP_SAVE)
			count = dump_plan_next(plan, DUMP_SAVED, &stream->address, end);
		if (!count && end < area->end)
			break;
		if (!count) {
			stream->area++;
			continue;
		}
		count = min(count, room_in_record(stream->record, filled));
		count = dump_pages_get(hold, stream->address, count, false, stream->pages);
		if (count == -ENOMEM)
			return dump_fail(hold->pid, count,
					 "there is no memory to read its swapped pages into");
		if (count < 0)
			return dump_fail(hold->pid, count, "a page could not be read");
		for (i = 0; i < count; i++) {
			filled = add_page(stream, area, stream->pages[i], filled);
			put_page(stream->pages[i]);
		}
		cond_resched();
	}
	return filled;
}

/* Makes the record that would end the image here, for a stream that has ended. It is not counted. */
void dump_export_end(struct dump_stream *stream, unsigned long remaining_pages)
{
	memset(stream->record, 0, DUMP_PAGE);
	stream->record->end = stream->totals;
	stream->record->remaining_pages = remaining_pages * DUMP_PAGE_PARTS;
	seal(stream, "END.", DUMP_PAGE);
}

static int make_end(struct dump_hold *hold, struct dump_stream *stream)
{
	if (stream->has_segments) {
		stream->cuts[stream->segments % 2].totals = stream->totals;
		stream->cuts[stream->segments % 2].sequence = stream->sequence;
		stream->ended = true;
		return 0;
	}
	/* Only one image can restore it, and the first may be the one that was kept. */
	if (hold->end.bytes && memcmp(&hold->end, &stream->totals, sizeof(hold->end)))
		return dump_fail(hold->pid, -ESTALE,
				 "its memory has changed since it was first read: resume it");
	stream->ended = true;
	dump_export_end(stream, 0);
	return 0;
}

static int make_record(struct dump_hold *hold, struct dump_stream *stream)
{
	long pages;

	memset(stream->record, 0, DUMP_PAGE);
	if (!stream->sequence) {
		stream->record->head = hold->head;
		seal(stream, "HEAD", DUMP_PAGE);
		return 0;
	}
	if (stream->listed_areas < hold->plan.area_count)
		return make_areas(hold, stream);
	pages = collect_pages(hold, stream);
	if (pages <= 0)
		return pages ?: make_end(hold, stream);
	seal(stream, "PAGE", (1 + pages) * DUMP_PAGE);
	return 0;
}

/* Returns 0 once the whole image, or the segment, has been read. */
ssize_t dump_export(struct dump_hold *hold, struct dump_stream *stream, char __user *to,
		    size_t size)
{
	size_t done = 0;

	while (done < size && !(stream->ended && stream->offset == stream->length)) {
		int err = stream->offset == stream->length ? make_record(hold, stream) : 0;
		size_t part = min(size - done, stream->length - stream->offset);

		if (err)
			return err;
		if (copy_to_user(to + done, (u8 *)stream->record + stream->offset, part))
			return -EFAULT;
		stream->offset += part;
		done += part;
	}
	if (stream->ended && stream->offset == stream->length && !stream->has_segments)
		hold->end = stream->totals;
	return done;
}
