/* named HEX: takes these bytes as its name and as its command line, and holds 4 MiB. */
#include "common.h"
#include <sys/prctl.h>

int main(int argc, char **argv)
{
	char name[256] = "";
	size_t room = argv[1] + strlen(argv[1]) - argv[0];

	MUST(argc == 2);
	for (size_t at = 0; at < sizeof(name) - 1 && argv[1][2 * at]; at++)
		MUST(sscanf(argv[1] + 2 * at, "%2hhx", &name[at]) == 1);
	MUST(!prctl(PR_SET_NAME, name));
	strncpy(argv[0], name, room);
	filled(4 * MIB);
	say("ready");
	for (;;)
		pause();
}
