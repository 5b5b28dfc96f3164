// Makes the driver's checkpoint calls on a process, as someone other than dumptop would: `call PID NAME...`.
// It prints each call's error, or for GetState and GetRestoreThreadId the answer after `=`.
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LOCK_TIMEOUT_MS 200

int cuInit(unsigned);

int main(int count, char **words) {
  cuInit(0);
  for (int i = 2; i < count; i++) {
    char name[64];
    snprintf(name, sizeof name, "cuCheckpointProcess%s", words[i]);
    int (*call)(int, void *) = dlsym(dlopen(NULL, RTLD_NOW), name);
    unsigned arguments[16] = {strcmp(words[i], "Lock") ? 0 : LOCK_TIMEOUT_MS};
    int error = call(atoi(words[1]), arguments), has_answer = !error && !strncmp(words[i], "Get", 3);
    printf("%s%s%d", i > 2 ? " " : "", has_answer ? "=" : "", has_answer ? (int)arguments[0] : error);
  }
  puts("");
  return 0;
}
