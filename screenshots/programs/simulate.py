"""A batch job: it holds a large grid, and works on it for a share of the time."""
import os
import sys
import time
import zlib

MIB = 1 << 20
grid = [bytearray(os.urandom(MIB // 2) * 2) for _ in range(int(sys.argv[2]))]
while True:
    for block in grid:
        zlib.crc32(block)
        time.sleep(0.004)
