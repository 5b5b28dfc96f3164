/*
 * mutate PID IMAGE SEED COUNT: writes spoilt copies of an image to /proc/dump/PID, in pieces of random sizes.
 * Prints the kind of each, and the error that it met or "accepted".
 *
 * mutate PID IMAGE forge ADDRESS: the same, for one copy whose first run of pages is moved to ADDRESS.
 */
#define _GNU_SOURCE
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PAGE 4096

struct record {
	char magic[4], tag[4];
	uint32_t length, crc, sequence, count;
	uint8_t id[8];
	uint64_t runs[];
};

static uint8_t *original, *copy;
static size_t size, starts[1024], record_count;
static char path[64];

static uint32_t add_crc(uint32_t crc, const uint8_t *bytes, size_t length)
{
	static uint32_t table[256];

	for (uint32_t i = 0; !table[255]; i++) {
		uint32_t entry = i;

		for (int bit = 0; bit < 8; bit++)
			entry = (entry >> 1) ^ (entry & 1 ? 0xedb88320 : 0);
		table[i] = entry;
	}
	for (crc = ~crc; length--; bytes++)
		crc = (crc >> 8) ^ table[(crc ^ *bytes) & 255];
	return ~crc;
}

static struct record *record_at(size_t index)
{
	return (struct record *)(copy + starts[index]);
}

static void fix_crc(size_t index)
{
	uint8_t *bytes = copy + starts[index];

	record_at(index)->crc = add_crc(add_crc(0, bytes, 12), bytes + 16, starts[index + 1] - starts[index] - 16);
}

static const char *offer(size_t length)
{
	int fd = open(path, O_WRONLY), error = 0;

	if (fd < 0)
		err(1, "%s", path);
	for (size_t at = 0; at < length && !error;) {
		size_t piece = 1 + random() % (1 << random() % 22);
		ssize_t written = write(fd, copy + at, piece < length - at ? piece : length - at);

		error = written < 0 ? errno : 0;
		at += written;
	}
	if (close(fd) && !error)
		error = errno;
	return error ? strerrorname_np(error) : "accepted";
}

static void try_one(int kind)
{
	static const char *const kinds[] = { "bit", "cut", "dropped", "repeated", "prefix", "runs", "data", "end" };
	size_t index = random() % (record_count - 1), pages = 2 + random() % (record_count - 3);
	size_t start = starts[index], next = starts[index + 1], length = size;
	uint8_t bit = 1 << random() % 8;

	switch (kind) {
	case 0:
		copy[random() % size] ^= bit;
		break;
	case 1:
		length = random() % size;
		break;
	case 2:
		memcpy(copy + start, original + next, size - next);
		length -= next - start;
		break;
	case 3:
		memcpy(copy + next, original + start, size - start);
		length += next - start;
		break;
	/* The rest have a right checksum. */
	case 4:
		copy[start + (int[]){ 0, 4, 8, 16, 20, 24 }[random() % 6] + random() % 4] ^= bit;
		fix_crc(index);
		break;
	case 5:
		((uint8_t *)record_at(pages)->runs)[random() % (8 * record_at(pages)->count)] ^= bit;
		fix_crc(pages);
		break;
	case 6:
		copy[starts[pages] + PAGE + random() % PAGE] ^= bit;
		fix_crc(pages);
		break;
	default:
		copy[size - PAGE + 32 + random() % 36] ^= bit;
		fix_crc(record_count - 1);
	}
	printf("%s %s\n", kinds[kind], offer(length));
}

int main(int argc, char **argv)
{
	int fd = argc == 5 ? open(argv[2], O_RDONLY) : -1;

	size = lseek(fd, 0, SEEK_END);
	if (fd < 0 || pread(fd, original = malloc(size), size, 0) != size)
		err(1, "the image");
	snprintf(path, sizeof(path), "/proc/dump/%s", argv[1]);
	copy = memcpy(malloc(2 * size), original, size);
	for (; starts[record_count] < size; record_count++)
		starts[record_count + 1] = starts[record_count] + record_at(record_count)->length;

	if (strcmp(argv[3], "forge") == 0) {
		record_at(2)->runs[0] = strtoull(argv[4], NULL, 0) & -PAGE;
		fix_crc(2);
		return puts(offer(size)) < 0;
	}
	srandom(atoi(argv[3]));
	for (int i = 0; i < atoi(argv[4]); i++) {
		memcpy(copy, original, size);
		try_one(i % 8);
	}
}
