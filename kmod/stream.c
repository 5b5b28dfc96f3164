// SPDX-License-Identifier: GPL-2.0
/* What reading and writing an image have in common. */
#include "dump.h"

#include <linux/crc32.h>
#include <linux/vmalloc.h>

static_assert(sizeof(struct dump_record) == DUMP_PAGE);
static_assert(offsetof(struct dump_record, head.host) == 144);
static_assert(offsetof(struct dump_record, remaining_pages) == 72);
static_assert(sizeof(struct dump_area) == 32);

/* Counts records from the first. */
void dump_stream_rewind(struct dump_stream *stream, struct dump_hold *hold)
{
	stream->sequence = 0;
	stream->totals = (struct dump_end){};
	memcpy(stream->totals.id, hold->head.id, DUMP_ID_BYTES);
}

struct dump_stream *dump_stream_new(struct dump_hold *hold, bool incoming)
{
	struct dump_stream *stream = kvzalloc(sizeof(*stream), DUMP_GFP);

	if (!stream)
		return NULL;
	stream->record = __vmalloc(DUMP_MAX_RECORD, DUMP_GFP);
	if (!stream->record) {
		kvfree(stream);
		return NULL;
	}
	stream->incoming = incoming;
	stream->limit = ULONG_MAX;
	dump_stream_rewind(stream, hold);
	return stream;
}

void dump_stream_free(struct dump_stream *stream)
{
	if (stream)
		vfree(stream->record);
	kvfree(stream);
}

/* As zlib's crc32(). */
static u32 add_crc(u32 crc, const void *bytes, size_t length)
{
	return ~crc32_le(~crc, bytes, length);
}

u32 dump_record_crc(const struct dump_record *record)
{
	size_t after = offsetofend(struct dump_prefix, crc);
	u32 crc = add_crc(0, record, offsetof(struct dump_prefix, crc));

	return add_crc(crc, (const u8 *)record + after, record->prefix.length - after);
}

bool dump_is_record_length(u32 length)
{
	return length && IS_ALIGNED(length, DUMP_PAGE) && length <= DUMP_MAX_RECORD;
}

/* Whether the present record ends the very image that was read from @hold. */
bool dump_stream_is_at_end(struct dump_stream *stream, struct dump_hold *hold)
{
	return !memcmp(stream->record->prefix.tag, "END.", sizeof(stream->record->prefix.tag)) &&
	       !memcmp(&stream->totals, &hold->end, sizeof(hold->end)) &&
	       !memcmp(&stream->record->end, &hold->end, sizeof(hold->end));
}

/* Adds the present record, which is not the last, to what the end record must say. */
void dump_stream_count(struct dump_stream *stream)
{
	struct dump_prefix *prefix = &stream->record->prefix;

	stream->sequence++;
	stream->totals.bytes += prefix->length;
	stream->totals.digest = add_crc(stream->totals.digest, &prefix->crc, sizeof(prefix->crc));
	if (!memcmp(prefix->tag, "PAGE", sizeof(prefix->tag)))
		stream->totals.pages += prefix->length / DUMP_PAGE - 1;
}

/* Exact once the image has been read; until then an upper bound. */
u64 dump_image_bytes(struct dump_hold *hold)
{
	unsigned long pages = hold->plan.saved_pages * DUMP_PAGE_PARTS;
	/*
	 * Each record has a prefix and padding, and a file may be deleted, which lengthens its
	 * name.
	 */
	unsigned long table =
		hold->plan.table_bytes + hold->plan.area_count * ALIGN(sizeof(" (deleted)"), 8);
	unsigned long table_pages =
		table / DUMP_PAGE + 2 * DIV_ROUND_UP(table, DUMP_MAX_RECORD - 4 * DUMP_PAGE);
	/* A record is closed when the next of the kernel's pages might not fit. */
	unsigned long records = DIV_ROUND_UP(pages, DUMP_MAX_RUNS + 1 - DUMP_PAGE_PARTS);

	if (hold->end.bytes)
		return hold->end.bytes + DUMP_PAGE;
	return (2 + table_pages + pages + records) * DUMP_PAGE;
}
