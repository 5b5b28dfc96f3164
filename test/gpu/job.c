// A job on the stand-in GPU: `job MIB [WORD...]`. It says `ready`, and answers each line with `whole` for as long as all
// of its data is right. The line `workers` gives its workers' PIDs, and `steps` how far it has trained.
//   peeks    a thread reads the device all the time, as JAX's do, so the job crashes if it runs while the GPU is away
//   trains   a thread changes the data on the GPU all the time, and is nearly always inside a call
//   pinned   it has 4 MiB of pinned memory
//   workers  it forks two workers, as a DataLoader does
//   managed  it has managed memory
//   ipc      it maps a file of CUDA's in /dev/shm
//   zeros    it has 256 MiB more on the GPU, which it never writes
//   monitors it has a device open and mapped by itself, as a library beside CUDA may
//   gpus=N   the mask of its GPUs, which is 1 otherwise
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

int cuInit(unsigned), standInCreateContext(unsigned), standInPeek(void), standInLaunch(void);
int cuMemAlloc_v2(uint64_t *, size_t), cuMemAllocManaged(void **, size_t, unsigned);
int cuMemHostAlloc(void **, size_t, unsigned);
int cuMemcpyHtoD_v2(uint64_t, void *, size_t), cuMemcpyDtoH_v2(void *, uint64_t, size_t);

#define MIB (1UL << 20)
#define WORDS (MIB / 8)
#define HOST_MIB 4
#define WORKERS 2

static uint64_t tensor, weight, *ordinary, *pinned, buffer[WORDS];
static unsigned tensor_mib, worker_count;
static atomic_ulong steps, wrong_steps;
static struct {
  int pid, question, answer;
} workers[WORKERS];

static void call(int error) {
  if (!error) return;
  printf("CUDA error %d\n", error);
  exit(1);
}

static uint64_t word_at(uint64_t i, uint64_t seed) { return (i + seed * 0x100000001ULL) * 0x9e3779b97f4a7c15ULL | 1; }

static void fill(uint64_t *words, size_t count, uint64_t seed) {
  for (size_t i = 0; i < count; i++) words[i] = word_at(i, seed);
}

static int holds(const uint64_t *words, size_t count, uint64_t seed) {
  for (size_t i = 0; i < count; i++)
    if (words[i] != word_at(i, seed)) return 0;
  return 1;
}

static void *peek(void *unused) {
  for (;; usleep(2000)) standInPeek();
  return unused;
}

static void *train(void *unused) {
  for (uint64_t value;; steps++) {
    call(cuMemcpyDtoH_v2(&value, weight, sizeof value));
    wrong_steps += value++ != steps;
    call(standInLaunch());
    call(cuMemcpyHtoD_v2(weight, &value, sizeof value));
  }
  return unused;
}

static void fork_worker(void) {
  int questions[2], answers[2];
  if (pipe(questions) || pipe(answers)) exit(1);
  int pid = fork();
  if (pid == 0) {
    close(questions[1]);
    uint64_t *own = malloc(HOST_MIB * MIB);
    fill(own, HOST_MIB * WORDS, getpid());
    for (char whole; read(questions[0], &whole, 1) == 1;) {
      whole = holds(own, HOST_MIB * WORDS, getpid()) && holds(ordinary, HOST_MIB * WORDS, 1);
      if (write(answers[1], &whole, 1) != 1) break;
    }
    _exit(0);
  }
  close(questions[0]);
  close(answers[1]);
  workers[worker_count].pid = pid;
  workers[worker_count].question = questions[1];
  workers[worker_count++].answer = answers[0];
}

static const char *check(void) {
  for (unsigned i = 0; i < tensor_mib; i++) {
    call(cuMemcpyDtoH_v2(buffer, tensor + i * MIB, MIB));
    if (!holds(buffer, WORDS, 100 + i)) return "wrong on the GPU";
  }
  if (wrong_steps) return "wrong in training";
  if (!holds(ordinary, HOST_MIB * WORDS, 1)) return "wrong in RAM";
  if (pinned && !holds(pinned, HOST_MIB * WORDS, 2)) return "wrong in pinned memory";
  for (unsigned i = 0; i < worker_count; i++) {
    char whole = 0;
    if (write(workers[i].question, "?", 1) != 1 || read(workers[i].answer, &whole, 1) != 1 || !whole)
      return "wrong in a worker";
  }
  return "whole";
}

static void map_ipc_file(void) {
  char path[64];
  sprintf(path, "/dev/shm/cuda.shm.0.%x.1", getpid());
  int fd = open(path, O_RDWR | O_CREAT, 0600);
  if (ftruncate(fd, 4096) || mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0) == MAP_FAILED) exit(1);
  close(fd);
}

static const char *find_word(char **words, const char *start) {
  while (*words && strncmp(*words, start, strlen(start))) words++;
  return *words ? *words + strlen(start) : NULL;
}

int main(int count, char **words) {
  pthread_t thread;
  void *managed;
  setvbuf(stdout, NULL, _IOLBF, 0);
  tensor_mib = atoi(words[1]);
  words += 2;
  call(cuInit(0));
  call(standInCreateContext(atoi(find_word(words, "gpus=") ?: "1")));
  call(cuMemAlloc_v2(&tensor, tensor_mib * MIB));
  for (unsigned i = 0; i < tensor_mib; i++) {
    fill(buffer, WORDS, 100 + i);
    call(cuMemcpyHtoD_v2(tensor + i * MIB, buffer, MIB));
  }
  // The weight is the context's last word, so that the job's size stays round.
  weight = tensor - sizeof weight;
  fill(ordinary = malloc(HOST_MIB * MIB), HOST_MIB * WORDS, 1);
  while (find_word(words, "workers") && worker_count < WORKERS) fork_worker();
  if (find_word(words, "pinned")) {
    call(cuMemHostAlloc((void **)&pinned, HOST_MIB * MIB, 0));
    fill(pinned, HOST_MIB * WORDS, 2);
  }
  if (find_word(words, "managed")) call(cuMemAllocManaged(&managed, 2 * MIB, 1));
  if (find_word(words, "zeros")) call(cuMemAlloc_v2(&(uint64_t){0}, 256 * MIB));
  if (find_word(words, "monitors")) {
    open("/dev/nvidiactl", O_PATH);
    mmap(NULL, 4096, PROT_READ, MAP_SHARED, open("/dev/nvidia0", O_RDONLY), 0);
  }
  if (find_word(words, "ipc")) map_ipc_file();
  if (find_word(words, "peeks")) pthread_create(&thread, NULL, peek, NULL);
  if (find_word(words, "trains")) pthread_create(&thread, NULL, train, NULL);
  puts(strcmp(check(), "whole") ? "wrong from the start" : "ready");
  for (char line[64]; fgets(line, sizeof line, stdin);) {
    if (!strcmp(line, "workers\n")) printf("%d %d\n", workers[0].pid, workers[1].pid);
    else if (!strcmp(line, "steps\n")) printf("%lu\n", steps);
    else puts(check());
  }
  return 0;
}
