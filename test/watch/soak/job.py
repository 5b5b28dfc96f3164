"""job.py KIND TAG [FILE]: a job with work to finish. Each answer depends on its memory and on all earlier requests."""
import fcntl, os, select, socket, sys, threading, time, zlib

data = bytearray(os.urandom(2 << 20))
checksum = zlib.crc32(data)
total = 0


def work(line):
    """`NUMBER MILLISECONDS`. The pause comes after the request is read, where no input is left to wake the job."""
    global total
    number, pause = map(int, line.split())
    time.sleep(pause / 1000)
    total = (total * 31 + number) % 1000003
    return f'{total if zlib.crc32(data) == checksum else "damaged"}\n'


def answer(connection):
    with connection:
        connection.sendall(work(connection.makefile().readline()).encode())


def serve(is_threaded):
    listener = socket.create_server(('127.0.0.1', 0))
    print(listener.getsockname()[1], flush=True)
    while True:
        connection = listener.accept()[0]
        if is_threaded:
            threading.Thread(target=answer, args=[connection]).start()
        else:
            answer(connection)


def sleep_through(steps):
    print([work(step) for step in steps.split(',')][-1], end='', flush=True)


def hold_lock(path):
    """It lets go only on one of its own ticks, so a waiter gets the lock only if the holder runs."""
    lock = open(path, 'w')
    fcntl.flock(lock, fcntl.LOCK_EX)
    print('locked', flush=True)
    while True:
        if select.select([sys.stdin], [], [], 0.1)[0]:
            line = sys.stdin.readline()
            fcntl.flock(lock, fcntl.LOCK_EX)
            print(work(line), end='', flush=True)
        elif os.path.exists(f'{path}.wanted'):
            fcntl.flock(lock, fcntl.LOCK_UN)


kind = sys.argv[1]
if kind == 'sleeper':
    sleep_through(sys.argv[3])
elif kind == 'lock':
    hold_lock(sys.argv[3])
elif kind == 'reader':
    print('ready', flush=True)
    for request in sys.stdin:
        print(work(request), end='', flush=True)
else:
    serve(kind == 'threaded')
