// SPDX-License-Identifier: GPL-2.0
/* What reading and writing an image have in common. */
#include "dump.h"

#include <linux/crc32.h>
#include <linux/vmalloc.h>

static_assert(sizeof(struct dump_record) == PAGE_SIZE);
static_assert(offsetof(struct dump_record, head.host) == 144);
static_assert(sizeof(struct dump_area) == 32);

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
	memcpy(stream->totals.id, hold->head.id, DUMP_ID_BYTES);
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

/* Adds the present record, which is not the last, to what the end record must say. */
void dump_stream_count(struct dump_stream *stream)
{
	struct dump_prefix *prefix = &stream->record->prefix;

	stream->sequence++;
	stream->totals.bytes += prefix->length;
	stream->totals.digest = add_crc(stream->totals.digest, &prefix->crc, sizeof(prefix->crc));
	if (!memcmp(prefix->tag, "PAGE", sizeof(prefix->tag)))
		stream->totals.pages += prefix->length / PAGE_SIZE - 1;
}
