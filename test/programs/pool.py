"""A pool of workers around an array in shared_memory. Each line has them add one to all of it, and checks the sum."""
import sys
from multiprocessing import get_context, shared_memory

import numpy

WORDS = 2**25
WORKERS = 3


def add_one(name, part):
    memory = shared_memory.SharedMemory(name)
    words = numpy.ndarray(WORDS, numpy.int64, memory.buf)[part::WORKERS]
    words += 1
    del words
    memory.close()


if __name__ == "__main__":
    memory = shared_memory.SharedMemory(sys.argv[1], create=True, size=8 * WORDS)
    words = numpy.ndarray(WORDS, numpy.int64, memory.buf)
    words[:] = numpy.arange(WORDS)
    with get_context("fork").Pool(WORKERS) as pool:
        answer, rounds = "ready", 0
        while True:
            pool.starmap(add_one, [(memory.name, part) for part in range(WORKERS)])
            rounds += 1
            print(answer if words.sum() == WORDS * (WORDS - 1) // 2 + rounds * WORDS else "broken", flush=True)
            answer = "whole"
            if not sys.stdin.readline():
                break
