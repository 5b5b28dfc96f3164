"""A parent with workers, each with a heap of its own."""
import os
import time

for worker in range(4):
    if os.fork() == 0:
        pages = {f"page-{n}": f"{n:x}" * 40 for n in range(90_000 + 45_000 * worker)}
        break
time.sleep(3600)
