/* gapped: 40 MiB in which every eighth page was never touched. It prints their address, and checks all at each line. */
#include "common.h"

#define BYTES (40 * MIB)

static char value_at(size_t at)
{
	return at / PAGE % 8 ? at / PAGE % 251 + 1 : 0;
}

int main(void)
{
	char *data = mmap(NULL, BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	MUST(data != MAP_FAILED);
	madvise(data, BYTES, MADV_NOHUGEPAGE);
	for (size_t at = 0; at < BYTES; at += PAGE)
		if (value_at(at))
			memset(data + at, value_at(at), PAGE);
	printf("%lu\n", (unsigned long)data);
	fflush(stdout);
	for (;;) {
		await_line();
		for (size_t at = 0; at < BYTES; at++)
			MUST(data[at] == value_at(at));
		say("whole");
	}
}
