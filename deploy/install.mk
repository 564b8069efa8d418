# make install [PREFIX=/usr/local] [DESTDIR=]   programs, libraries, manual pages and systemd units
# make uninstall                                the reverse, with the same variables
# make deb                                      Debian packages, in $(BUILD)/deb

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
UNITDIR ?= $(PREFIX)/lib/systemd/system
SYSUSERSDIR ?= $(PREFIX)/lib/sysusers.d

VERSION := $(shell sed -n 's/.*define PRODUCT_VERSION "\(.*\)"/\1/p' common/base/product.h)
LIBRARY_NAMES := catena catena-node
UNITS := catenad.service catena-coordinator.service
MANUAL_PAGES := $(patsubst deploy/man/%.in,%,$(wildcard deploy/man/*.in))
SAMPLES := deploy/drill-control deploy/prometheus/alerts.yml $(wildcard deploy/settings/*.conf)
PACKAGED := $(PROGRAMS) $(addprefix $(OUT)/man/,$(MANUAL_PAGES)) \
	$(foreach name,$(LIBRARY_NAMES),$(OUT)/lib/lib$(name).a $(OUT)/lib/lib$(name).so)

.PHONY: install uninstall deb

# So that `sudo make install` after `make` builds nothing as root.
all: $(PACKAGED)

$(OUT)/man/fill: $(OUT)/obj/deploy/man/fill.o $(call part,cli)
	$(link)

$(addprefix $(OUT)/man/,$(MANUAL_PAGES)): $(OUT)/man/%: deploy/man/%.in $(OUT)/man/fill
	@$(OUT)/man/fill <$< >$@

install: $(PACKAGED)
	install -D -m 755 -t "$(DESTDIR)$(BINDIR)" $(PROGRAMS)
	install -D -m 644 -t "$(DESTDIR)$(INCLUDEDIR)" client/include/catena.h
	install -d -m 755 "$(DESTDIR)$(LIBDIR)/pkgconfig" "$(DESTDIR)$(UNITDIR)"
	set -e; umask 022; for name in $(LIBRARY_NAMES); do \
		to="$(DESTDIR)$(LIBDIR)/lib$$name"; \
		install -m 644 $(OUT)/lib/lib$$name.a "$$to.a"; \
		install -m 644 $(OUT)/lib/lib$$name.so.0 "$$to.so.$(VERSION)"; \
		ln -sf lib$$name.so.$(VERSION) "$$to.so.0"; \
		ln -sf lib$$name.so.0 "$$to.so"; \
		sed -e 's|@PREFIX@|$(PREFIX)|; s|@LIBDIR@|$(LIBDIR)|; s|@INCLUDEDIR@|$(INCLUDEDIR)|' \
			-e 's|@VERSION@|$(VERSION)|' deploy/pkgconfig/$$name.pc.in \
			>"$(DESTDIR)$(LIBDIR)/pkgconfig/$$name.pc"; \
	done
	set -e; for page in $(MANUAL_PAGES); do \
		install -D -m 644 -t "$(DESTDIR)$(MANDIR)/man$${page##*.}" $(OUT)/man/$$page; \
	done
	set -e; umask 022; for unit in $(UNITS); do \
		sed 's|=/usr/bin/|=$(BINDIR)/|' deploy/systemd/$$unit >"$(DESTDIR)$(UNITDIR)/$$unit"; \
	done
	install -D -m 644 deploy/systemd/sysusers.conf "$(DESTDIR)$(SYSUSERSDIR)/catena.conf"
	install -D -m 644 -t "$(DESTDIR)$(DATADIR)/catena" $(SAMPLES)
	chmod 755 "$(DESTDIR)$(DATADIR)/catena/drill-control"
	if [ -z "$(DESTDIR)" ] && [ "$$(id -u)" = 0 ] && grep -qsx "$(LIBDIR)" /etc/ld.so.conf.d/*; then \
		/sbin/ldconfig; \
	fi

uninstall:
	rm -f $(foreach name,$(notdir $(PROGRAMS)),"$(DESTDIR)$(BINDIR)/$(name)") \
		"$(DESTDIR)$(INCLUDEDIR)/catena.h" "$(DESTDIR)$(SYSUSERSDIR)/catena.conf" \
		$(foreach name,$(LIBRARY_NAMES),"$(DESTDIR)$(LIBDIR)/pkgconfig/$(name).pc" \
			$(foreach end,a so so.0 so.$(VERSION),"$(DESTDIR)$(LIBDIR)/lib$(name).$(end)")) \
		$(foreach page,$(MANUAL_PAGES), \
			"$(DESTDIR)$(MANDIR)/man$(subst .,,$(suffix $(page)))/$(page)") \
		$(foreach unit,$(UNITS),"$(DESTDIR)$(UNITDIR)/$(unit)") \
		$(foreach name,$(notdir $(SAMPLES)),"$(DESTDIR)$(DATADIR)/catena/$(name)")
	[ ! -d "$(DESTDIR)$(DATADIR)/catena" ] || rmdir "$(DESTDIR)$(DATADIR)/catena"

deb:
	@deploy/install-dependencies deb
	@$(MAKE) --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(JOBS)) $(PACKAGED)
	@BUILD=$(BUILD) deploy/debian/build $(VERSION) $(BUILD)/deb
