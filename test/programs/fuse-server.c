/* fuse-server FOLDER: serves fuse.h's file system there. Run it in a mount namespace of the test's own. */
#include "common.h"
#include "fuse.h"

int main(int argc, char **argv)
{
	char *data = filled(8 * MIB);

	spawn(fuse_serve, (void *)(intptr_t)fuse_mount(argv[argc - 1]));
	say("ready");
	for (;;) {
		await_line();
		MUST(intact(data, 8 * MIB, 0));
		say("whole");
	}
}
