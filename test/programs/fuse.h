/*
 * A FUSE file system in memory, with one flat folder. Include it after common.h. Mounting needs root.
 * With a file `squashed` in the working folder, all belongs to nobody. With `large-blocks`, it has 4 MiB, counted as virtiofs does.
 */
#include <linux/fuse.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/uio.h>

#define FUSE_FILES 64
#define FUSE_MAX_WRITE (128 * 1024)

/* A file's node id is its index. */
static struct fuse_file { char name[256], *bytes; size_t size; } fuse_files[FUSE_FILES];
static size_t fuse_next_node = FUSE_ROOT_ID + 1;

/* Returns the descriptor for fuse_serve(). */
static inline int fuse_mount(const char *folder)
{
	int fd = open("/dev/fuse", O_RDWR);
	char options[128];

	snprintf(options, sizeof(options), "fd=%d,rootmode=40000,user_id=0,group_id=0", fd);
	mkdir(folder, 0700);
	MUST(fd >= 0 && !mount("test", folder, "fuse", 0, options));
	return fd;
}

static inline struct fuse_attr fuse_attributes(uint64_t node)
{
	mode_t mode = node == FUSE_ROOT_ID ? S_IFDIR | 0700 : S_IFREG | 0600;
	uid_t owner = access("squashed", F_OK) ? 0 : 65534;

	return (struct fuse_attr){ .ino = node, .size = fuse_files[node].size, .mode = mode, .nlink = 1, .uid = owner };
}

static inline void fuse_resize(struct fuse_file *file, size_t size)
{
	MUST((file->bytes = realloc(file->bytes, size + 1)));
	if (size > file->size)
		memset(file->bytes + file->size, 0, size - file->size);
	file->size = size;
}

static inline uint64_t fuse_find(const char *name)
{
	for (uint64_t node = FUSE_ROOT_ID + 1; node < fuse_next_node; node++)
		if (!strcmp(fuse_files[node].name, name))
			return node;
	return 0;
}

static inline void fuse_reply(int fd, struct fuse_in_header *in, int error, const void *body, size_t bytes)
{
	struct fuse_out_header out = { sizeof(out) + (error ? 0 : bytes), -error, in->unique };

	/* ENOENT: the request was given up meanwhile. */
	MUST(writev(fd, (struct iovec[]){ { &out, sizeof(out) }, { (void *)body, bytes } }, error ? 1 : 2) > 0 || errno == ENOENT);
}
#define FUSE_REPLY(type, ...) fuse_reply(fd, in, 0, &(type){ __VA_ARGS__ }, sizeof(type))

static inline void fuse_answer(int fd, struct fuse_in_header *in, void *argument)
{
	struct fuse_created { struct fuse_entry_out entry; struct fuse_open_out open; };
	struct fuse_file *file = &fuse_files[in->nodeid];
	struct fuse_setattr_in *change = argument;
	struct fuse_write_in *part = argument;
	uint64_t node;

	switch (in->opcode) {
	case FUSE_INIT:
		return FUSE_REPLY(struct fuse_init_out, .major = 7, .minor = 31, .flags = FUSE_BIG_WRITES, .max_write = FUSE_MAX_WRITE);
	case FUSE_LOOKUP:
		node = fuse_find(argument);
		return FUSE_REPLY(struct fuse_entry_out, .nodeid = node, .attr = fuse_attributes(node));
	case FUSE_CREATE:
		MUST((node = fuse_next_node++) < FUSE_FILES);
		snprintf(fuse_files[node].name, sizeof(file->name), "%.255s", (char *)argument + sizeof(struct fuse_create_in));
		return FUSE_REPLY(struct fuse_created, .entry = { .nodeid = node, .attr = fuse_attributes(node) });
	case FUSE_UNLINK:
		fuse_files[fuse_find(argument)].name[0] = 0;
		return fuse_reply(fd, in, 0, NULL, 0);
	case FUSE_SETATTR:
		if (change->valid & FATTR_SIZE)
			fuse_resize(file, change->size);
		/* fall through */
	case FUSE_GETATTR:
		return FUSE_REPLY(struct fuse_attr_out, .attr = fuse_attributes(in->nodeid));
	case FUSE_OPEN:
	case FUSE_OPENDIR:
		return FUSE_REPLY(struct fuse_open_out, .open_flags = FOPEN_KEEP_CACHE);
	case FUSE_READ:
		if (part->offset >= file->size)
			return fuse_reply(fd, in, 0, NULL, 0);
		return fuse_reply(fd, in, 0, file->bytes + part->offset,
				  part->offset + part->size > file->size ? file->size - part->offset : part->size);
	case FUSE_WRITE:
		if (part->offset + part->size > file->size)
			fuse_resize(file, part->offset + part->size);
		memcpy(file->bytes + part->offset, part + 1, part->size);
		return FUSE_REPLY(struct fuse_write_out, .size = part->size);
	case FUSE_STATFS:
		if (!access("large-blocks", F_OK))
			return FUSE_REPLY(struct fuse_statfs_out, .st = { .blocks = 1024, .bfree = 1024, .bavail = 1024, .bsize = MIB, .frsize = 4096 });
		return FUSE_REPLY(struct fuse_statfs_out, .st = { .blocks = MIB, .bfree = MIB, .bavail = MIB, .bsize = PAGE, .namelen = 255 });
	case FUSE_READDIR: case FUSE_FSYNC: case FUSE_FSYNCDIR: case FUSE_RELEASE: case FUSE_RELEASEDIR:
		return fuse_reply(fd, in, 0, NULL, 0);
	case FUSE_FORGET: case FUSE_BATCH_FORGET: case FUSE_INTERRUPT:
		return;
	default:
		return fuse_reply(fd, in, ENOSYS, NULL, 0);
	}
}

/* Until the file system is unmounted. The argument is the descriptor, so that a thread can run this. */
static inline void *fuse_serve(void *descriptor)
{
	static uint64_t request[(FUSE_MAX_WRITE + 2 * PAGE) / 8];
	struct fuse_in_header *in = (void *)request;
	int fd = (intptr_t)descriptor;

	while (read(fd, request, sizeof(request)) > 0)
		fuse_answer(fd, in, in + 1);
	return NULL;
}
