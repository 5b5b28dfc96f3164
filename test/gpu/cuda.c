// A stand-in for libcuda.so.1, which behaves as driver 580 was seen to, faults included. It has two sides: the few calls
// that job.c makes, and the checkpoint calls, which another process sends to a thread inside the job.
// The GPU's memory is the file memory/PID, which the job neither maps nor keeps open.
#include "machine.h"
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>

enum { INVALID_VALUE = 1, OUT_OF_MEMORY = 2, NOT_INITIALIZED = 3, OPERATING_SYSTEM = 304, ILLEGAL_STATE = 401 };
enum { NO_DEVICE = 100, NOT_READY = 600, NOT_SUPPORTED = 801 };
enum { RUNNING, LOCKED, CHECKPOINTED };
enum call { GET_STATE, GET_THREAD, LOCK, CHECKPOINT, RESTORE, UNLOCK };
static const char *const CALLS[] = {"GetState", "GetRestoreThreadId", "Lock", "Checkpoint", "Restore", "Unlock"};

#define CONTEXT_BYTES (2 * MIB)
#define DEVICES 31
#define WINDOW_BYTES (64 * 1024)
#define UVM_BYTES (2 * MIB)
#define LEFT_BY_FAILURE 3

struct request {
  int call;
  unsigned timeout_ms;
};
struct reply {
  int error, value;
};

static int initialised, state, poisoned, listener = -1, descriptors[DEVICES];
static unsigned gpu_mask;
static uint64_t device_bytes;
static char *windows, *host_copy;
static atomic_int gate_closed, inside_calls, inside_kernels;

__attribute__((constructor)) static void load(void) {
  find_folder();
  note_moment("load-cuda");
}

static void must(int holds, const char *what) {
  if (holds) return;
  perror(what);
  abort();
}

// The devices.

/** Only /dev/nvidiactl has the driver's real number. No driver is behind it, so it can be opened only as a path. */
static void open_device(int i) {
  int is_uvm = i == DEVICES - 1;
  char name[32];
  sprintf(name, is_uvm ? "/dev/nvidia-uvm" : "/dev/nvidia%d", __builtin_ctz(gpu_mask));
  int fd = open(name, O_RDWR | O_CLOEXEC);
  char *at = windows + i * WINDOW_BYTES;
  size_t bytes = is_uvm ? UVM_BYTES : WINDOW_BYTES;
  must(mmap(at, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd, 0) == at, name);
  if (is_uvm) madvise(at, bytes, MADV_DONTFORK);
  if (i % 3 == 0 && !is_uvm) {
    close(fd);
    fd = open("/dev/nvidiactl", O_PATH | O_CLOEXEC);
  }
  descriptors[i] = fd;
}

static void cover_windows(void) {
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | (windows ? MAP_FIXED : 0);
  windows = mmap(windows, (DEVICES - 1) * WINDOW_BYTES + UVM_BYTES, PROT_NONE, flags, -1, 0);
}

static int count_devices(void) {
  char text[1024];
  int found = 0;
  FILE *maps = fopen("/proc/thread-self/maps", "re");
  while (fgets(text, sizeof text, maps)) found += strstr(text, " /dev/nvidia") != NULL;
  fclose(maps);
  DIR *all = opendir("/proc/thread-self/fd");
  for (struct dirent *entry; (entry = readdir(all));)
    found += readlinkat(dirfd(all), entry->d_name, text, sizeof text) > 11 && !strncmp(text, "/dev/nvidia", 11);
  closedir(all);
  return found;
}

// The GPU's memory.

/** Raises this process's use from one size to another, if each of its GPUs has the room. */
static int take_room(uint64_t from, uint64_t to) {
  int lock = open(PATH("use"), O_RDONLY | O_CLOEXEC), fits = 1;
  flock(lock, LOCK_EX);
  for (unsigned gpu = 0; gpu < 32; gpu++)
    if (gpu_mask >> gpu & 1) fits &= used_bytes(gpu) + to - from <= total_bytes();
  if (fits) {
    int fd = open(PATH("use/draft"), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    dprintf(fd, "%llu %u\n", (unsigned long long)to, gpu_mask);
    close(fd);
    rename(PATH("use/draft"), PATH("use/%d", getpid()));
  }
  close(lock);
  return fits;
}

static void give_room_back(void) {
  unlink(PATH("memory/%d", getpid()));
  unlink(PATH("use/%d", getpid()));
}

static void copy(int to_device, char *host, uint64_t offset, uint64_t bytes) {
  int fd = open(PATH("memory/%d", getpid()), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
  must(ftruncate(fd, device_bytes) == 0, "the GPU's memory");
  for (ssize_t done; bytes > 0; host += done, offset += done, bytes -= done) {
    done = to_device ? pwrite(fd, host, bytes, offset) : pread(fd, host, bytes, offset);
    must(done > 0, "a copy to or from the GPU");
  }
  close(fd);
}

// The driver's thread.

/** The timeout covers work on the GPU, but not a thread that is inside a call and doesn't move. */
static int lock(unsigned timeout_ms) {
  if (state != RUNNING) return ILLEGAL_STATE;
  gate_closed = 1;
  for (unsigned waited_ms = 0; inside_calls > 0; waited_ms++) {
    if (timeout_ms && waited_ms >= timeout_ms && inside_kernels > 0) {
      gate_closed = 0;
      return NOT_READY;
    }
    usleep(1000);
  }
  state = LOCKED;
  return 0;
}

static int has_managed_memory;
/** The descriptors and mappings that are not CUDA's, which a Checkpoint leaves. */
static int other_devices;

static int checkpoint(void) {
  if (state != LOCKED) return ILLEGAL_STATE;
  if (has_managed_memory || setting("mig", 0) || setting("mps", 0)) return NOT_SUPPORTED;
  host_copy = mmap(NULL, device_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (host_copy == MAP_FAILED) return OUT_OF_MEMORY;
  copy(0, host_copy, 0, device_bytes);
  cover_windows();
  reach("Checkpoint-half");
  for (int i = 0; i < DEVICES; i++) close(descriptors[i]);
  other_devices = count_devices();
  give_room_back();
  state = CHECKPOINTED;
  return 0;
}

static int poison(int error) {
  poisoned = 1;
  state = setting("state-when-poisoned", CHECKPOINTED);
  return error;
}

static int restore(void) {
  if (poisoned) return OPERATING_SYSTEM;
  if (state != CHECKPOINTED) return ILLEGAL_STATE;
  if (count_devices() != other_devices) return OPERATING_SYSTEM;
  for (int i = 0; i < LEFT_BY_FAILURE; i++) open_device(i);
  if (!take_room(0, device_bytes)) return poison(OUT_OF_MEMORY);
  uint64_t half = device_bytes / 2 & -(uint64_t)WINDOW_BYTES;
  copy(1, host_copy, 0, half);
  madvise(host_copy, half, MADV_DONTNEED);
  int error = reach("Restore-half");
  if (error) {
    give_room_back();
    return poison(error);
  }
  copy(1, host_copy + half, half, device_bytes - half);
  munmap(host_copy, device_bytes);
  for (int i = LEFT_BY_FAILURE; i < DEVICES; i++) open_device(i);
  state = LOCKED;
  return 0;
}

static int unlock(void) {
  if (state != LOCKED) return ILLEGAL_STATE;
  state = RUNNING;
  gate_closed = 0;
  return 0;
}

static struct reply carry_out(struct request request) {
  switch (request.call) {
  case GET_STATE: return (struct reply){0, state};
  case GET_THREAD: return (struct reply){0, syscall(SYS_gettid)};
  case LOCK: return (struct reply){lock(request.timeout_ms), 0};
  case CHECKPOINT: return (struct reply){checkpoint(), 0};
  case RESTORE: return (struct reply){restore(), 0};
  default: return (struct reply){unlock(), 0};
  }
}

/** A request waits in the socket, and is carried out whether or not its caller still lives. */
static void *serve(void *unused) {
  for (;;) {
    struct request request;
    struct sockaddr_un caller;
    socklen_t length = sizeof caller;
    char done[32];
    if (recvfrom(listener, &request, sizeof request, 0, (struct sockaddr *)&caller, &length) <= 0) continue;
    struct reply reply = {reach(CALLS[request.call]), 0};
    if (!reply.error) reply = carry_out(request);
    sprintf(done, "%s-done", CALLS[request.call]);
    reach(done);
    sendto(listener, &reply, sizeof reply, MSG_DONTWAIT, (struct sockaddr *)&caller, length);
  }
  return unused;
}

/** The real driver has such a thread too, which wakes all the time in a job that does nothing. */
static void *handle_events(void *unused) {
  for (;;) poll(NULL, 0, 100);
  return unused;
}

static struct sockaddr_un address_of(const char *kind, int id) {
  struct sockaddr_un address = {AF_UNIX, ""};
  const char *path = PATH("sockets/%s%d", kind, id);
  must(strlen(path) < sizeof address.sun_path, path);
  strcpy(address.sun_path, path);
  return address;
}

static int listen_at(struct sockaddr_un address) {
  int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  unlink(address.sun_path);
  must(bind(fd, (struct sockaddr *)&address, sizeof address) == 0, address.sun_path);
  chmod(address.sun_path, 0666);
  return fd;
}

static void start_thread(void *(*run)(void *), const char *name) {
  pthread_t thread;
  pthread_create(&thread, NULL, run, NULL);
  pthread_setname_np(thread, name);
}

// The job's calls. Those that the real library lacks begin with `standIn`.

static void enter(void) {
  for (inside_calls++; gate_closed; inside_calls++) {
    inside_calls--;
    while (gate_closed) usleep(2000);
  }
  if (is_hung("call")) reach("call");
}

static int leave(int error) {
  inside_calls--;
  return error;
}

static void close_listener(void) { close(listener); }

int cuInit(unsigned flags) {
  const char *visible = getenv("CUDA_VISIBLE_DEVICES");
  int error = visible && !*visible ? NO_DEVICE : reach("cuInit");
  initialised = !error;
  return error;
}

int cuDriverGetVersion(int *version) {
  *version = setting("driver", 580) >= 580 ? 13000 : setting("driver", 580) >= 570 ? 12080 : 12040;
  return 0;
}

int standInCreateContext(unsigned mask) {
  gpu_mask = mask;
  if (!take_room(0, CONTEXT_BYTES)) return OUT_OF_MEMORY;
  device_bytes = CONTEXT_BYTES;
  cover_windows();
  for (int i = 0; i < DEVICES; i++) open_device(i);
  listener = listen_at(address_of("job-", getpid()));
  pthread_atfork(NULL, NULL, close_listener);
  start_thread(serve, "cuda00001400006");
  start_thread(handle_events, "cuda-EvtHandlr");
  return 0;
}

/** Reads a device's mapping outside any call, as JAX's threads do. While the GPU is away, that is a SIGSEGV. */
int standInPeek(void) { return *(volatile char *)(windows + (DEVICES - 2) * WINDOW_BYTES); }

int standInLaunch(void) {
  enter();
  inside_kernels++;
  if (is_hung("kernel")) reach("kernel");
  inside_kernels--;
  int fd = open(PATH("worked/%d", getpid()), O_WRONLY | O_CREAT | O_CLOEXEC, 0644);
  futimens(fd, NULL);
  close(fd);
  usleep(5000);
  return leave(standInPeek());
}

int cuMemAlloc_v2(uint64_t *pointer, size_t bytes) {
  enter();
  if (!take_room(device_bytes, device_bytes + bytes)) return leave(OUT_OF_MEMORY);
  *pointer = device_bytes;
  device_bytes += bytes;
  return leave(0);
}

int cuMemAllocManaged(void **pointer, size_t bytes, unsigned flags) {
  int fd = open("/dev/nvidia-uvm", O_RDWR | O_CLOEXEC);
  *pointer = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  madvise(*pointer, bytes, MADV_DONTFORK);
  close(fd);
  has_managed_memory = 1;
  return 0;
}

int cuMemHostAlloc(void **pointer, size_t bytes, unsigned flags) {
  *pointer = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  return *pointer == MAP_FAILED ? OUT_OF_MEMORY : 0;
}

int cuMemcpyHtoD_v2(uint64_t to, void *from, size_t bytes) {
  enter();
  copy(1, from, to, bytes);
  return leave(standInPeek());
}

int cuMemcpyDtoH_v2(void *to, uint64_t from, size_t bytes) {
  enter();
  copy(0, to, from, bytes);
  return leave(standInPeek());
}

// The caller's side.

static int ask(int pid, enum call call, unsigned timeout_ms, int *value) {
  if (setting("driver", 580) < 570) return NOT_SUPPORTED;
  struct sockaddr_un own = address_of("caller-", syscall(SYS_gettid)), job = address_of("job-", pid);
  struct pollfd answer = {listen_at(own), POLLIN, 0};
  struct request request = {call, timeout_ms};
  struct reply reply = {NOT_INITIALIZED, 0};
  if (sendto(answer.fd, &request, sizeof request, 0, (struct sockaddr *)&job, sizeof job) > 0) {
    while (poll(&answer, 1, 100) <= 0 && is_alive(pid)) continue;
    if (recv(answer.fd, &reply, sizeof reply, MSG_DONTWAIT) <= 0) reply.error = OPERATING_SYSTEM;
  }
  close(answer.fd);
  unlink(own.sun_path);
  if (value && !reply.error) *value = reply.value;
  return reply.error;
}

static int step(int pid, enum call call, const uint32_t *arguments) {
  for (int i = call == LOCK; arguments && i < 16; i++)
    if (arguments[i]) return INVALID_VALUE;
  return ask(pid, call, arguments ? arguments[0] : 0, NULL);
}

int cuCheckpointProcessGetState(int pid, int *found) { return ask(pid, GET_STATE, 0, found); }
int cuCheckpointProcessGetRestoreThreadId(int pid, int *tid) { return ask(pid, GET_THREAD, 0, tid); }
int cuCheckpointProcessLock(int pid, void *arguments) { return step(pid, LOCK, arguments); }
int cuCheckpointProcessCheckpoint(int pid, void *arguments) { return step(pid, CHECKPOINT, arguments); }
int cuCheckpointProcessUnlock(int pid, void *arguments) { return step(pid, UNLOCK, arguments); }
int cuCheckpointProcessRestore(int pid, void *arguments) {
  return initialised ? step(pid, RESTORE, arguments) : NOT_INITIALIZED;
}
