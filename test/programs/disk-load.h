/* Direct reads of a file whose every byte is known, for a thread that keeps DEPTH of them in flight. */
#define DEPTH 8
#define BLOCK (128 * 1024)
#define BLOCKS 32

struct block {
	char *into;
	off_t offset;
};

static struct block blocks[DEPTH];
static volatile unsigned long blocks_read;
static int disk;

static inline uint64_t word_at(off_t offset) { return pattern((void *)offset, 1); }

static inline void open_disk(void)
{
	uint64_t *words = (void *)reserve(BLOCKS * BLOCK);
	char *buffers = filled(DEPTH * BLOCK);

	for (off_t offset = 0; offset < BLOCKS * BLOCK; offset += 8)
		words[offset / 8] = word_at(offset);
	require((disk = open("disk", O_RDWR | O_CREAT | O_DIRECT, 0600)) >= 0);
	MUST(write(disk, words, BLOCKS * BLOCK) == BLOCKS * BLOCK && !munmap(words, BLOCKS * BLOCK));
	for (int slot = 0; slot < DEPTH; slot++)
		blocks[slot] = (struct block){ buffers + slot * BLOCK, slot * BLOCK };
}

/* Never the one that the buffer has. */
static inline struct block choose_block(int slot)
{
	blocks[slot].offset = (blocks[slot].offset + 3 * BLOCK) % (BLOCKS * BLOCK);
	return blocks[slot];
}

static inline void check_block(int slot, long result)
{
	MUST(result == BLOCK);
	for (off_t at = 0; at < BLOCK; at += 8)
		MUST(*(uint64_t *)(blocks[slot].into + at) == word_at(blocks[slot].offset + at));
	blocks_read++;
}

static inline void check_disk_load(void)
{
	for (unsigned long before = blocks_read; blocks_read < before + 4 * DEPTH;)
		usleep(1000);
}
