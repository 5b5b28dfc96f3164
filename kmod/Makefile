# SPDX-License-Identifier: GPL-2.0
KVER ?= $(shell uname -r)
KDIR ?= /lib/modules/$(KVER)/build

modules clean:
	$(MAKE) -C $(KDIR) M=$(CURDIR) $@

install: modules
	install -D -m 644 dump.ko /lib/modules/$(KVER)/updates/dump.ko
	./add-mount-rule
	depmod $(KVER)

uninstall:
	rm -f /lib/modules/$(KVER)/updates/dump.ko /etc/modprobe.d/dump.conf
	depmod $(KVER)

.PHONY: modules clean install uninstall
