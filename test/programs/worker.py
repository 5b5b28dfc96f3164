"""A thread multiplies matrices for ever and compares the results; each line checks a large array too."""
import sys
import threading

import numpy

matrix = numpy.random.default_rng(1).integers(0, 100, (200, 200)).astype(float)
product = matrix @ matrix
data = numpy.random.default_rng(2).random(4_000_000)
agreed = threading.Event()


def multiply():
    while numpy.array_equal(matrix @ matrix, product):
        agreed.set()


threading.Thread(target=multiply, daemon=True).start()
print("ready", flush=True)
for _ in sys.stdin:
    agreed.clear()
    whole = agreed.wait(60) and numpy.array_equal(data, numpy.random.default_rng(2).random(data.size))
    print("whole" if whole else "broken", flush=True)
