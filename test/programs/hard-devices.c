/* Processes whose memory a driver can reach. They need the drivers that test/safety/devices.test.ts loads. */
#include "cases.h"
#include <linux/if_xdp.h>
#include <linux/kvm.h>
#include <linux/vhost.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>

static int device;
static char *memory;

static void gpu(void) { MUST(open("/dev/dri/renderD128", O_RDWR) >= 0); }

/* In a chroot, the name is not the one that the machine knows. */
static void gpu_in_chroot(void)
{
	struct stat node;

	MUST(!stat("/dev/dri/renderD128", &node) && !chroot(".") && !mknod("/card", node.st_mode, node.st_rdev));
	MUST(open("/card", O_RDWR) >= 0);
}

static void kvm(void)
{
	struct kvm_userspace_memory_region slot = { .memory_size = MIB, .userspace_addr = (uintptr_t)filled(MIB) };

	MUST((device = ioctl(open("/dev/kvm", O_RDWR), KVM_CREATE_VM, 0)) >= 0);
	MUST(!ioctl(device, KVM_SET_USER_MEMORY_REGION, &slot));
}
/* The machine's own descriptor is enough to run it. */
static void kvm_closed(void) { kvm(); close(device - 1); }
/* And a mapping keeps it alive. */
static void kvm_mapped(void)
{
	kvm_closed();
	MUST(mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ioctl(device, KVM_CREATE_VCPU, 0), 0) != MAP_FAILED);
	closefrom(device - 1);
}

static void vhost(void) { MUST((device = open("/dev/vhost-net", O_RDWR)) >= 0 && !ioctl(device, VHOST_SET_OWNER)); }

static void xdp(void)
{
	struct xdp_umem_reg frames = { .addr = (uintptr_t)(memory = filled(MIB)), .len = MIB, .chunk_size = PAGE };

	MUST((device = socket(AF_XDP, SOCK_RAW, 0)) >= 0 && !setsockopt(device, SOL_XDP, XDP_UMEM_REG, &frames, sizeof(frames)));
}
static void check_xdp(void) { MUST(intact(memory, MIB, 0)); }

static const struct hard_case cases[] = {
	{ "gpu", gpu, NULL },
	{ "gpu-in-chroot", gpu_in_chroot, NULL },
	{ "kvm", kvm, NULL },
	{ "kvm-closed", kvm_closed, NULL },
	{ "kvm-mapped", kvm_mapped, NULL },
	{ "vhost", vhost, NULL },
	{ "xdp", xdp, check_xdp },
};

RUN_CASES(cases)
