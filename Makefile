# make [all | install | uninstall | deb | rpm | srpm | dist]; docs/guide/installing.md explains each.
# Nothing here writes to /etc, so an administrator's files are never touched.

PREFIX ?= /usr
BINDIR = $(PREFIX)/bin
SBINDIR = $(PREFIX)/sbin
LIBDIR = $(PREFIX)/lib
UNITDIR = $(PREFIX)/lib/systemd/system
PRESETDIR = $(PREFIX)/lib/systemd/system-preset
DATADIR = $(PREFIX)/share
MANDIR = $(DATADIR)/man
FILLUPDIR = $(DATADIR)/fillup-templates
BASHDIR = $(DATADIR)/bash-completion/completions
ZSHDIR = $(DATADIR)/zsh/site-functions
FISHDIR = $(DATADIR)/fish/vendor_completions.d

CARGO ?= cargo
# Cargo features: `system-duktape` links the system's libduktape.
FEATURES =
CARGO_TARGET_DIR ?= target
# The oldest glibc that the programs are to run with; empty for this machine's. Packages go to
# other hosts, so theirs is that of RHEL 8.
GLIBC ?= $(if $(filter deb rpm,$(MAKECMDGOALS)),2.28)
# A directory of programs that are already built. With it, cargo is not run.
BINARIES ?= $(CARGO_TARGET_DIR)/$(if $(GLIBC),glibc-$(GLIBC),release)
# Where packages go, and their revision.
PACKAGES = $(CARGO_TARGET_DIR)/packages
REVISION = 1

version := $(shell sed -n '/^version = /{s/.*"\(.*\)"/\1/;s/-/~/;p;q;}' Cargo.toml)
own_lib = $(LIBDIR)/polkit-default-privs
own_data = $(DATADIR)/polkit-default-privs
own_doc = $(DATADIR)/doc/polkit-default-privs
drop_in = polkit.service.d/50-polkit-authorityd.conf
sbin_programs = set_polkit_default_privs chkstat-polkit
commands = polkit-privs $(sbin_programs)

.PHONY: all install uninstall deb rpm srpm dist

ifeq ($(origin BINARIES),file)
# `sudo make install` after `make` finds these up to date, and so needs no cargo.
built = $(addprefix $(BINARIES)/,$(commands) polkit-authorityd)
$(built): Cargo.toml Cargo.lock docs/reference/lint.md $(shell find src profiles -type f)
ifeq ($(GLIBC),)
	$(CARGO) build --release --locked --features "$(FEATURES)" --target-dir "$(CARGO_TARGET_DIR)"
else
	CARGO="$(CARGO)" CARGO_TARGET_DIR="$(CARGO_TARGET_DIR)" \
		scripts/build-for-glibc $(GLIBC) "$(BINARIES)" --features "$(FEATURES)"
endif
	@touch -c $(built)
endif

.DEFAULT_GOAL = all
all: $(built)

define newline


endef

# Calls the function named $1 with HOW, SOURCE and DESTINATION for each installed file.
define each_file
$(call $1,program,polkit-privs,$(BINDIR)/polkit-privs)
$(foreach p,$(sbin_programs),$(call $1,program,$p,$(SBINDIR)/$p))
$(call $1,program,polkit-authorityd,$(own_lib)/polkit-authorityd)
$(foreach f,easy standard restrictive,$(call $1,copy,profiles/$f,$(own_data)/profiles/$f))
$(call $1,copy,profiles/local.template,$(own_data)/local.template)
$(foreach f,$(wildcard examples/*.toml),$(call $1,copy,$f,$(own_data)/$(notdir $f)))
$(foreach f,$(wildcard sysconfig/*),$(call $1,relocate,$f,$(FILLUPDIR)/$(notdir $f)))
$(foreach f,$(wildcard packaging/systemd/*.path packaging/systemd/*.service),$(call $1,relocate,$f,$(UNITDIR)/$(notdir $f)))
$(call $1,copy,packaging/systemd/$(drop_in),$(UNITDIR)/$(drop_in))
$(foreach f,$(wildcard packaging/systemd/*.preset),$(call $1,copy,$f,$(PRESETDIR)/$(notdir $f)))
$(foreach s,1 5 8,$(foreach f,$(wildcard man/*.$s.md),$(call $1,manual,$f,$(MANDIR)/man$s/$(basename $(notdir $f)))))
$(foreach f,$(wildcard README.md CONTRIBUTING.md SECURITY.md docs/*.md docs/*/*.md man/*.md docs/*/*.png),$(call $1,copy,$f,$(own_doc)/$f))
$(foreach p,$(commands),$(call $1,completions,bash $p,$(BASHDIR)/$p))
$(foreach p,$(commands),$(call $1,completions,zsh $p,$(ZSHDIR)/_$p))
$(foreach p,$(commands),$(call $1,completions,fish $p,$(FISHDIR)/$p.fish))
endef

# `install -D` leaves the mode of an existing directory alone; `install -d` would not.
program = install -D -m 755 "$(BINARIES)/$1" $2
copy = install -D -m 644 $1 $2
# Manual pages write a hyphen as \-.
ours = \(/polkit\\\?-default\\\?-privs\)
fix_paths = sed -i \
	-e 's|/usr/sbin/set_polkit|$(SBINDIR)/set_polkit|g' \
	-e 's|/usr/bin/polkit-privs|$(BINDIR)/polkit-privs|g' \
	-e 's|/usr/lib$(ours)|$(LIBDIR)\1|g' \
	-e 's|/usr/share\(/doc\)\?$(ours)|$(DATADIR)\1\2|g'
relocate = $(call copy,$1,$2) && $(fix_paths) $2
manual = $(call copy,/dev/null,$2) && sh scripts/man-page $1 >$2 && $(fix_paths) $2
completions = $(call copy,/dev/null,$2) && "$(BINARIES)/polkit-privs" completions $1 >$2

add = @echo "install $(DESTDIR)$3" && $(call $1,$2,"$(DESTDIR)$3")$(newline)
remove = rm -f "$(DESTDIR)$3"$(newline)

install: all
	$(call each_file,add)
ifeq ($(SBINDIR),/usr/sbin)
	@POLKIT_PRIVS_DESTDIR="$(DESTDIR)" sh packaging/hooks/link-sbin
endif

uninstall:
	$(call each_file,remove)
ifeq ($(SBINDIR),/usr/sbin)
	@POLKIT_PRIVS_DESTDIR="$(DESTDIR)" sh packaging/hooks/link-sbin
endif
	@for directory in "$(own_lib)" "$(own_data)" "$(own_doc)" "$(UNITDIR)/polkit.service.d"; do \
		[ ! -d "$(DESTDIR)$$directory" ] || find "$(DESTDIR)$$directory" -type d -empty -delete; \
	done

deb: all
	@packaging/deb/build "$(BINARIES)" "$(version)" "$(REVISION)" "$(PACKAGES)"

rpm: all
rpm srpm dist:
	@CARGO="$(CARGO)" packaging/rpm/build "$(version)" "$(REVISION)" "$(PACKAGES)" $@ "$(BINARIES)"
