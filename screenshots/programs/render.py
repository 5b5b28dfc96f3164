# A pool of workers around a scene in shared memory.
import mmap, os, time

MIB = 2**20
scene = mmap.mmap(-1, 600 * MIB)
for _ in range(600):
    scene.write(os.urandom(MIB))
for _ in range(3):
    if os.fork() == 0:
        break
tile = os.urandom(48 * MIB)
sum(scene[at] for at in range(0, len(scene), 4096))
time.sleep(3600)
