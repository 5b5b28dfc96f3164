"""holds.py PID...: the KiB that the kernel counts for these processes, as anonymous memory and in files of memory."""
import glob
import os
import re
import stat
import sys

in_memory = {os.fstat(os.memfd_create("probe")).st_dev, os.stat(f"/proc/{sys.argv[1]}/root/dev/shm").st_dev}
anonymous, files = 0, {}
for pid in sys.argv[1:]:
    try:
        with open(f"/proc/{pid}/smaps_rollup") as rollup:
            anonymous += int(re.search(r"Pss_Anon: +(\d+)", rollup.read())[1])
        for link in glob.glob(f"/proc/{pid}/map_files/*") + glob.glob(f"/proc/{pid}/fd/*"):
            file = os.stat(link)
            if file.st_dev in in_memory and stat.S_ISREG(file.st_mode):
                files[file.st_dev, file.st_ino] = file.st_blocks // 2
    except (FileNotFoundError, ProcessLookupError):
        pass
print(anonymous + sum(files.values()))
