/* riser: sleeps until a line comes. Then a second thread grows by 16 MiB for "g", or spins for good for "s". */
#include "common.h"

static void *obey(void *unused)
{
	say("ready");
	for (char line[8]; fgets(line, sizeof(line), stdin);) {
		if (line[0] == 'g')
			filled(16 * MIB);
		say("done");
		while (line[0] == 's')
			;
	}
	return unused;
}

int main(void)
{
	spawn(obey, NULL);
	for (;;)
		pause();
}
