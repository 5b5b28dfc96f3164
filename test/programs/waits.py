# waits.py KIND FOLDER: holds 16 MiB, says `ready`, and waits in one way. It says `woken` if that wait ends.
# waits.py KIND FOLDER PID: ends the wait of that process.
import ctypes, fcntl, mmap, os, select, signal, socket, struct, sys, threading, time

kind, folder = sys.argv[1:3]
peer = int(sys.argv[3]) if len(sys.argv) > 3 else None
path = f'{folder}/{kind}'
libc = ctypes.CDLL(None)
data = None if peer else b'x' * 2**24


def say(word):
    print(word, flush=True)


def poll(fd, events=select.POLLIN):
    waiting = select.poll()
    waiting.register(fd, events)
    return waiting.poll


def in_epoll(fd):
    waiting = select.epoll()
    waiting.register(fd, select.EPOLLIN)
    return waiting


def for_ever(step):
    def loop():
        while True: step()
    return loop


def in_thread(work):
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread


def listen():
    server = socket.create_server(('127.0.0.1', 0))
    return lambda: server.accept()


# Each of these gives the call to wait in, or ends that wait.
def inotify():
    if peer: return os.mkdir(f'{path}/new')
    os.mkdir(path)
    fd = libc.inotify_init()
    libc.inotify_add_watch(fd, path.encode(), 0x100)
    return poll(fd)


def nested_epoll():
    if peer: return inotify()
    os.mkdir(path)
    fd = libc.inotify_init()
    libc.inotify_add_watch(fd, path.encode(), 0x100)
    inner = in_epoll(fd)
    return lambda: in_epoll(inner).poll()


def fifo():
    if peer: return os.write(os.open(path, os.O_WRONLY), b'x')
    os.mkfifo(path)
    fd = os.open(path, os.O_RDWR)
    return lambda: os.read(fd, 1)


def eventfd():
    if peer: return os.eventfd_write(libc.syscall(438, os.pidfd_open(peer), 100, 0), 1)
    os.dup2(os.eventfd(0), 100)
    return lambda: select.select([100], [], [])


def signalfd():
    if peer: return os.kill(peer, signal.SIGURG)
    signal.signal(signal.SIGURG, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGURG])
    return in_epoll(libc.signalfd(-1, struct.pack('Q120x', 1 << signal.SIGURG - 1), 0)).poll


def pidfd():
    if peer: return os.kill(int(open(path).read()), signal.SIGKILL)
    os.system(f'sleep 600 & echo $! > {path}')
    return poll(os.pidfd_open(int(open(path).read())))


def mqueue():
    name = f'/dumptop-test-{peer or os.getpid()}'.encode()
    fd = libc.mq_open(name, os.O_RDWR | os.O_CREAT, 0o600, None)
    if peer: return libc.mq_send(fd, b'x', 1, 0), libc.mq_unlink(name)
    return lambda: libc.mq_receive(fd, ctypes.create_string_buffer(8192), 8192, None)


def locking(take):
    """The holder lets go at its first tick after the waiter has made the file `go`."""
    fd = os.open(path, os.O_RDWR | os.O_CREAT)
    if peer: open(f'{path}.go', 'w').close()
    take(fd)
    def serve():
        while not os.path.exists(f'{path}.go'): select.select([0], [], [], 0.2)
        os.close(fd)
    return serve


def flock(): return locking(lambda fd: fcntl.flock(fd, fcntl.LOCK_EX))
def posix_lock(): return locking(lambda fd: fcntl.lockf(fd, fcntl.LOCK_EX))
def ofd_lock(): return locking(lambda fd: fcntl.fcntl(fd, fcntl.F_OFD_SETLKW, struct.pack('hhqqi4x', fcntl.F_WRLCK, 0, 0, 0, 0)))


def lease():
    signal.signal(signal.SIGIO, signal.SIG_IGN)
    if peer: return open(f'{path}.go', 'w').close(), open(path).close()
    return locking(lambda fd: fcntl.fcntl(fd, fcntl.F_SETLEASE, fcntl.F_WRLCK))


# These are at work, although each has its standard input to be woken by.
def sleeps(): return for_ever(lambda: time.sleep(0.3))
def selects_nothing(): return for_ever(lambda: select.select([], [], [], 0.3))
def waits_for_event(): return for_ever(lambda: threading.Event().wait(0.3))
def joins_sleeper(): return in_thread(sleeps()).join


def sleeps_beside_listener():
    in_thread(listen())
    return sleeps()


def joins_beside_listener():
    in_thread(listen())
    return in_thread(waits_for_event()).join


def awaits_timer():
    import asyncio
    async def steps():
        while True: await asyncio.sleep(0.3)
    return lambda: asyncio.run(steps())


def awaits_beside_listener():
    in_thread(listen())
    return awaits_timer()


def joins_awaiter_beside_listener():
    in_thread(listen())
    return in_thread(awaits_timer()).join


def awaits_with_port_taken():
    server = socket.create_server(('127.0.0.1', 0))
    return lambda: (awaits_timer()(), server)


# Nothing tells the watcher when these end.
def shared_futex():
    memory = mmap.mmap(-1, 4096)
    semaphore = (ctypes.c_char * 64).from_buffer(memory)
    libc.sem_init(semaphore, 1, 0)
    return lambda: libc.sem_wait(semaphore)


def system_v_queue():
    libc.unshare(0x10000000 | 0x8000000)
    queue = libc.msgget(0, 0o600)
    return lambda: libc.msgrcv(queue, ctypes.create_string_buffer(16), 1, 0, 0)


def mounts(): return poll(os.open('/proc/self/mounts', os.O_RDONLY), select.POLLPRI)


def opens_fifo():
    os.mkfifo(path)
    return lambda: open(path)


def full_pipe():
    _, end = os.pipe2(os.O_NONBLOCK)
    os.write(end, data)
    return poll(end, select.POLLOUT)


def closed_in_epoll():
    end, _ = os.pipe()
    waiting = in_epoll(end)
    os.dup(end)
    os.close(end)
    return waiting.poll


def answers_late():
    """After a request it goes back to the same wait, with the same tick, and answers some ticks later."""
    fd = os.open(f'{folder}/requests', os.O_RDWR)
    def serve():
        ticks = None
        while True:
            if select.select([fd], [], [], 0.2)[0]:
                os.read(fd, 100)
                os.makedirs(f'{folder}/read', exist_ok=True)
                ticks = 5
            elif ticks:
                ticks -= 1
                if ticks == 0: say('answered')
    return serve


wait = globals()[kind.replace('-', '_')]()
if not peer:
    say('ready')
    wait()
    say('woken')
