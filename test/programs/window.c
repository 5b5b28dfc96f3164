/* MPI ranks around a shared window. At each line, each checks the next one's part, and writes its own anew. */
#include "common.h"
#include <mpi.h>

#define PART (64 * MIB)

static void write_part(uint64_t *words, uint64_t generation)
{
	for (size_t at = 0; at < PART / 8; at++)
		words[at] = pattern((void *)(8 * at), generation);
}

int main(int argc, char **argv)
{
	uint64_t *own, *next;
	int rank, ranks, unit;
	MPI_Aint bytes;
	MPI_Win window;
	char *heap = filled(PART);

	MPI_Init(&argc, &argv);
	MPI_Comm_rank(MPI_COMM_WORLD, &rank);
	MPI_Comm_size(MPI_COMM_WORLD, &ranks);
	MPI_Win_allocate_shared(PART, 8, MPI_INFO_NULL, MPI_COMM_WORLD, &own, &window);
	MPI_Win_shared_query(window, (rank + 1) % ranks, &bytes, &unit, &next);
	for (uint64_t generation = 0;; generation++) {
		int whole = intact(heap, PART, 0), all_whole;

		for (size_t at = 0; generation && at < PART / 8; at++)
			whole &= next[at] == pattern((void *)(8 * at), generation - 1);
		MPI_Allreduce(&whole, &all_whole, 1, MPI_INT, MPI_MIN, MPI_COMM_WORLD);
		write_part(own, generation);
		MPI_Barrier(MPI_COMM_WORLD);
		if (rank == 0) {
			say(!all_whole ? "broken" : generation ? "whole" : "ready");
			await_line();
		}
		MPI_Barrier(MPI_COMM_WORLD);
	}
}
