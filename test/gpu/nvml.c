// A stand-in for libnvidia-ml.so.1. Each query is a moment with the name of its function, and `nvml` is all of them.
#include "machine.h"

enum { UNINITIALIZED = 1, INVALID_ARGUMENT = 2, NOT_SUPPORTED = 3, NOT_FOUND = 6, INSUFFICIENT_SIZE = 7 };

static int opened;

__attribute__((constructor)) static void load(void) {
  find_folder();
  note_moment("load-nvml");
}

static int begin(const char *name) {
  while (is_hung("nvml")) usleep(5000);
  return reach(name);
}
#define QUERY()                        \
  if (!opened) return UNINITIALIZED;   \
  int failure = begin(__func__);       \
  if (failure) return failure

/** A handle is no small number, so that a caller which cuts it to 32 bits is caught. */
#define HANDLES 0x7e5700000000ULL
static unsigned index_of(uint64_t device) {
  if (device - HANDLES >= 64) abort();
  return device - HANDLES;
}

int nvmlInit_v2(void) {
  int failure = begin(__func__);
  if (!failure) opened++;
  return failure;
}

int nvmlShutdown(void) {
  QUERY();
  opened--;
  return 0;
}

int nvmlSystemGetDriverVersion(char *text, unsigned room) {
  QUERY();
  snprintf(text, room, "%u.178.04", (unsigned)setting("driver", 580));
  return 0;
}

int nvmlDeviceGetCount_v2(unsigned *count) {
  QUERY();
  *count = setting("gpus", 1);
  return 0;
}

int nvmlDeviceGetHandleByIndex_v2(unsigned index, uint64_t *device) {
  QUERY();
  *device = HANDLES + index;
  return index < setting("gpus", 1) ? 0 : INVALID_ARGUMENT;
}

int nvmlDeviceGetName(uint64_t device, char *text, unsigned room) {
  QUERY();
  if (!read_text(PATH("settings/name"), text, room)) snprintf(text, room, "NVIDIA Stand-in");
  return 0;
}

int nvmlDeviceGetUUID(uint64_t device, char *text, unsigned room) {
  QUERY();
  snprintf(text, room, "GPU-00000000-0000-0000-0000-%012u", index_of(device));
  return 0;
}

int nvmlDeviceGetMemoryInfo(uint64_t device, uint64_t *memory) {
  QUERY();
  memory[0] = total_bytes();
  memory[2] = used_bytes(index_of(device));
  memory[1] = memory[0] - memory[2];
  return 0;
}

int nvmlDeviceGetMigMode(uint64_t device, unsigned *current, unsigned *pending) {
  QUERY();
  *current = *pending = setting("mig", 0);
  return 0;
}

static int list_processes(uint64_t device, unsigned *count, char *entries, int is_of_this_kind) {
  struct user users[MOST_USERS];
  unsigned room = *count, stride = setting("entry-bytes", 24);
  *count = is_of_this_kind ? list_users(index_of(device), users) : 0;
  if (*count > room) return INSUFFICIENT_SIZE;
  for (unsigned i = 0; i < *count; i++) {
    uint32_t instance = setting("mig", 0) ? 1 : UINT32_MAX;
    struct {
      uint32_t pid, padding;
      uint64_t bytes;
      uint32_t gpu_instance, compute_instance;
      uint64_t protected_bytes;
    } entry = {users[i].pid, 0, setting("hide-bytes", 0) ? UINT64_MAX : users[i].bytes, instance, instance, 0};
    memcpy(entries + i * stride, &entry, stride);
  }
  return 0;
}

int nvmlDeviceGetComputeRunningProcesses_v3(uint64_t device, unsigned *count, char *entries) {
  QUERY();
  return list_processes(device, count, entries, !setting("mps", 0));
}

int nvmlDeviceGetGraphicsRunningProcesses_v3(uint64_t device, unsigned *count, char *entries) {
  QUERY();
  return list_processes(device, count, entries, setting("graphics", 0));
}

int nvmlDeviceGetMPSComputeRunningProcesses_v3(uint64_t device, unsigned *count, char *entries) {
  QUERY();
  return list_processes(device, count, entries, setting("mps", 0));
}

/** The time of a process's last work, in microseconds, or 0. */
static uint64_t worked_at(int pid) {
  struct stat file;
  return stat(PATH("worked/%d", pid), &file) ? 0 : file.st_mtim.tv_sec * 1000000ULL + file.st_mtim.tv_nsec / 1000;
}

struct sample {
  uint32_t pid;
  uint64_t time;
  uint32_t sm, memory, encoder, decoder;
};

int nvmlDeviceGetProcessUtilization(uint64_t device, struct sample *samples, unsigned *count, uint64_t since) {
  QUERY();
  if (setting("mig", 0)) return NOT_SUPPORTED;
  struct user users[MOST_USERS];
  unsigned room = samples ? *count : 0;
  *count = 0;
  for (unsigned i = list_users(index_of(device), users); i--;) {
    uint64_t time = worked_at(users[i].pid);
    if (time <= since) continue;
    if (*count < room) samples[*count] = (struct sample){users[i].pid, time, 87, 40, 0, 0};
    ++*count;
  }
  return *count == 0 ? NOT_FOUND : *count > room ? INSUFFICIENT_SIZE : 0;
}
