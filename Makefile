# Builds with cargo, and installs what C and Fortran programs need.
#
#   make install PREFIX=/opt/splitblas [DESTDIR=/staging] [LIBDIR=...] [FC=ifx]
#   make install-blas PREFIX=/opt/splitblas BLAS=/path/libblas.so.3 [LAPACK=/path/liblapack.so.3]

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
CARGO ?= cargo
CARGO_TARGET_DIR ?= target
ifeq ($(origin FC),default)
FC = gfortran
endif

BUILT := $(CARGO_TARGET_DIR)/release
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml | head -n 1)
MAJOR := $(firstword $(subst ., ,$(VERSION)))
SONAME := libsplitblas.so.$(MAJOR)
WHOLE := libsplitblas-blas.so

# Recipes read paths from the environment, so that the shell never parses one.
export PREFIX BINDIR LIBDIR INCLUDEDIR DESTDIR BUILT CARGO_TARGET_DIR BLAS LAPACK CC LDFLAGS
bin = "$$DESTDIR$$BINDIR"
lib = "$$DESTDIR$$LIBDIR"
inc = "$$DESTDIR$$INCLUDEDIR"
cmake = $(lib)/cmake/splitblas

pkg-config-file = { printf '%s\n' "prefix=$$PREFIX" "libdir=$$LIBDIR" "includedir=$$INCLUDEDIR" | \
	sed 's/[ \\"\#'\'']/\\&/g'; sed 's/@VERSION@/$(VERSION)/' capi/pkg/$(1).pc.in; } > $(lib)/pkgconfig/$(1).pc

.PHONY: all install install-blas uninstall absolute-paths
.NOTPARALLEL:

# Under sudo cargo is often not on the PATH, and an earlier `make` has done the work.
all:
	@if command -v $(firstword $(CARGO)) >/dev/null; then $(CARGO) build --release --locked; \
	elif [ ! -e "$$BUILT/libsplitblas.so" ]; then echo "cargo is needed to build splitblas" >&2; exit 1; fi

absolute-paths:
	@for path in "$$BINDIR" "$$LIBDIR" "$$INCLUDEDIR"; do case $$path in /*) ;; \
	*) echo "cannot install to $$path: PREFIX must be an absolute path" >&2; exit 1;; esac; done

install: absolute-paths all
	umask 022 && mkdir -p $(bin) $(inc) $(lib)/pkgconfig $(cmake)
	install -m 755 "$$BUILT/splitblas" $(bin)
	install -m 755 "$$BUILT/libsplitblas.so" $(lib)/libsplitblas.so.$(VERSION)
	ln -sf libsplitblas.so.$(VERSION) $(lib)/$(SONAME)
	ln -sf $(SONAME) $(lib)/libsplitblas.so
	install -m 644 "$$BUILT/libsplitblas.a" $(lib)
	install -m 644 capi/include/splitblas.h capi/include/splitblas.f90 $(inc)
	@$(call pkg-config-file,splitblas)
	@{ printf 'set(_splitblas_include_from_lib [[%s]])\n' "$$(realpath -ms --relative-to="$$LIBDIR" "$$INCLUDEDIR")"; \
	sed 's/@SONAME@/$(SONAME)/' capi/pkg/splitblas-config.cmake.in; } > $(cmake)/splitblas-config.cmake
	@sed 's/@VERSION@/$(VERSION)/' capi/pkg/splitblas-config-version.cmake.in > $(cmake)/splitblas-config-version.cmake
	chmod 644 $(lib)/pkgconfig/splitblas.pc $(cmake)/*.cmake
	@if command -v $(firstword $(FC)) >/dev/null; then \
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && cp capi/include/splitblas.f90 "$$scratch" && \
	(cd "$$scratch" && $(FC) -c splitblas.f90) && install -m 644 "$$scratch/splitblas.mod" $(inc); \
	else echo "$(FC) was not found: the Fortran module is installed as source only"; fi

# $(WHOLE) is a linker script. Unlike a link to the stub, it cannot be loaded by mistake.
install-blas: install
	@scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	capi/pkg/whole-blas.sh $(WHOLE).$(MAJOR) "$$scratch" && umask 022 && mkdir -p $(lib)/splitblas && \
	install -m 755 "$$scratch/library.so" $(lib)/$(WHOLE).$(MAJOR) && \
	install -m 644 "$$scratch/stub.so" $(lib)/splitblas/blas-stub.so
	@printf '/* GNU ld script. At run time, load %s. */\nINPUT(splitblas/blas-stub.so)\n' \
	$(WHOLE).$(MAJOR) > $(lib)/$(WHOLE)
	@$(call pkg-config-file,splitblas-blas)
	chmod 644 $(lib)/$(WHOLE) $(lib)/pkgconfig/splitblas-blas.pc

uninstall: absolute-paths
	rm -f $(bin)/splitblas $(inc)/splitblas.h $(inc)/splitblas.f90 $(inc)/splitblas.mod
	rm -f $(lib)/libsplitblas.a $(lib)/libsplitblas.so $(lib)/$(SONAME) $(lib)/libsplitblas.so.$(VERSION)
	rm -rf $(lib)/pkgconfig/splitblas.pc $(cmake)
	rm -f $(lib)/$(WHOLE) $(lib)/$(WHOLE).$(MAJOR) $(lib)/splitblas/blas-stub.so $(lib)/pkgconfig/splitblas-blas.pc
	[ ! -d $(lib)/splitblas ] || rmdir --ignore-fail-on-non-empty $(lib)/splitblas
