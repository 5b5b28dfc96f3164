// What the two stand-in libraries share: the made-up machine, which is the folder that they were loaded from.
//   settings/NAME  what a test has set (gpu.ts lists them)
//   use/PID        "BYTES MASK": what a process has on each of the GPUs in the mask
//   worked/PID     touched by each piece of work on the GPU
//   calls          a line "PID MOMENT" for each moment that was reached
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MIB (1ULL << 20)
#define PATH_BYTES 512
#define MOST_USERS 256

static char folder[PATH_BYTES / 2];

static void find_folder(void) {
  Dl_info self;
  dladdr(folder, &self);
  snprintf(folder, sizeof folder, "%s", self.dli_fname);
  *strrchr(folder, '/') = 0;
}

static char *make_path(char *path, const char *format, ...) {
  va_list rest;
  va_start(rest, format);
  int length = sprintf(path, "%s/", folder);
  vsnprintf(path + length, PATH_BYTES - length, format, rest);
  va_end(rest);
  return path;
}
#define PATH(...) make_path((char[PATH_BYTES]){0}, __VA_ARGS__)

static int read_text(const char *path, char *text, size_t room) {
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) return 0;
  ssize_t length = read(fd, text, room - 1);
  close(fd);
  text[length > 0 ? length : 0] = 0;
  return length > 0;
}

static uint64_t setting(const char *name, uint64_t otherwise) {
  char text[32];
  return read_text(PATH("settings/%s", name), text, sizeof text) ? strtoull(text, NULL, 10) : otherwise;
}

static void note_moment(const char *moment) {
  int fd = open(PATH("calls"), O_WRONLY | O_APPEND | O_CLOEXEC);
  dprintf(fd, "%d %s\n", getpid(), moment);
  close(fd);
}

static int is_hung(const char *moment) { return access(PATH("settings/hang-%s", moment), F_OK) == 0; }

/** Says that a moment has come, waits for as long as the test wants, and gives the error that the test wants. */
static int reach(const char *moment) {
  char name[96];
  note_moment(moment);
  while (is_hung(moment)) usleep(5000);
  snprintf(name, sizeof name, "fail-%s", moment);
  return setting(name, 0);
}

static int is_alive(int pid) {
  char path[32], stat[512];
  sprintf(path, "/proc/%d/stat", pid);
  return read_text(path, stat, sizeof stat) && strrchr(stat, ')')[2] != 'Z';
}

struct user {
  int pid;
  unsigned long long bytes;
};

static unsigned list_users(unsigned gpu, struct user *users) {
  unsigned count = 0, mask;
  char text[64];
  DIR *all = opendir(PATH("use"));
  for (struct dirent *entry; all && count < MOST_USERS && (entry = readdir(all));) {
    struct user *user = &users[count];
    user->pid = atoi(entry->d_name);
    if (user->pid == 0 || !is_alive(user->pid) || !read_text(PATH("use/%d", user->pid), text, sizeof text)) continue;
    if (sscanf(text, "%llu %u", &user->bytes, &mask) == 2 && mask >> gpu & 1) count++;
  }
  if (all) closedir(all);
  return count;
}

static uint64_t total_bytes(void) { return setting("total", 1024 * MIB); }

static uint64_t used_bytes(unsigned gpu) {
  struct user users[MOST_USERS];
  uint64_t used = setting("taken", 0);
  for (unsigned i = list_users(gpu, users); i--;) used += users[i].bytes;
  return used < total_bytes() ? used : total_bytes();
}
