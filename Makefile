# docs/testing.md describes these targets. Each installs the Debian packages
# that it lacks, and uses sudo where it needs root.

SHELL := bash
.SHELLFLAGS := -euo pipefail -c
.NOTPARALLEL:
MAKEFLAGS += --no-print-directory

# The Debian release that the guest boots.
DEBIAN ?= 12
# The NICs that test-nics emulates.
NICS ?= virtio e1000e vmxnet3
# PKG (folders), RUN (a pattern) and V=1 narrow and show tests and benchmarks.
export PKG RUN V
# RACE=0 runs test-kernel without the race detector.
RACE ?= 1
# The flag is the same as in test-unit, so the two targets share Go's build cache.
RACE_FLAG = $(if $(filter 0,$(RACE)),,-race)

VERSION := $(shell scripts/version)
STAMP = -X github.com/nrpd/nrpd/internal/version.stamp=$(VERSION)
TAGS := kernel,guest,soak,package,nic
PACKAGES = $(addsuffix /...,$(addprefix ./,$(or $(PKG),.)))
GOLANGCI_LINT := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0

.PHONY: build demo test test-unit test-kernel test-guest test-debian test-nics test-package test-install
.PHONY: soak deb bench fuzz lint generate check-generated clean

.DEFAULT_GOAL := build

# Every other target that needs Go depends on one of these.
build last-release test-unit deb fuzz lint generate test-install: check-go
.PHONY: check-go
check-go:
	@scripts/check-go

build:
	@go build -ldflags '$(STAMP)' -o bin/ ./cmd/...

# KEEP=1 leaves the lab up; SCALE=N divides the draft's rates by N.
demo: build
	@scripts/install-deps lab
	@go build -o .cache/demo ./internal/test/demo
	@NRPD_BIN=$(CURDIR)/bin scripts/as-root .cache/demo $(if $(KEEP),-keep) $(if $(SCALE),-scale $(SCALE))

# The last release is built here, because root and the guests cannot build it.
# If the build fails, only the tests that need it fail.
.PHONY: last-release
last-release:
	-@scripts/last-release >/dev/null

# The kernel tests mostly wait, so the guest runs beside them. sudo asks first, and only once.
test: test-unit
	@scripts/install-deps lab test guest
	@scripts/as-root true
	@log=$$(mktemp); status=0; \
	$(MAKE) test-guest >$$log 2>&1 & guest=$$!; \
	$(MAKE) test-kernel || status=$$?; \
	wait $$guest || status=$$?; \
	cat $$log; rm $$log; exit $$status

test-unit:
	@scripts/install-deps test
	go test -race $(if $(RUN),-run '$(RUN)') $(if $(V),-v) $(PACKAGES)

test-kernel: last-release
	@scripts/install-deps lab test
	go build $(RACE_FLAG) -ldflags '$(STAMP)' -o .cache/tests/bin/ ./cmd/...
	NRPD_BIN=$(CURDIR)/.cache/tests/bin BUILD_FLAGS=$(RACE_FLAG) scripts/test-tier kernel

test-guest: build
	@scripts/install-deps lab test guest
	scripts/test-tier guest scripts/guest -d $(DEBIAN)

# One release's FRR on this kernel, then its FRR on its own kernel. Emulation is
# slow, so of the kernel tests it runs those of the packages that program the kernel.
test-debian: build last-release
	scripts/test-tier kernel scripts/in-debian $(DEBIAN)
	PKG='$(or $(PKG),srv6 lspping)' scripts/test-tier kernel scripts/guest -r -d $(DEBIAN)
	scripts/test-tier guest scripts/guest -r -d $(DEBIAN)

# Tests a line over real drivers, with one boot for each NIC model.
test-nics: build
	@scripts/install-deps lab guest
	@status=0; for nic in $(NICS); do \
		echo "== $$nic"; V=1 scripts/test-tier nic scripts/guest -d $(DEBIAN) -n $$nic || status=1; \
	done; exit $$status

# Installs the package, upgrades to it from the last release's and purges it, in a
# clean root: without systemd on this kernel, then under systemd on Debian's own.
test-package: DEBS = NRPD_DEB=$(CURDIR)/dist/nrpd_$(VERSION)_amd64.deb NRPD_LAST_DEB=$$(scripts/last-release)/nrpd.deb
test-package: build
	@scripts/install-deps package
	packaging/build $(VERSION) amd64
	scripts/last-release deb >/dev/null
	lintian --fail-on error --allow-root dist/nrpd_$(VERSION)_amd64.deb
	$(DEBS) scripts/test-tier package scripts/in-debian $(DEBIAN)
	$(DEBS) scripts/test-tier package scripts/guest -s -d $(DEBIAN)

test-install:
	@scripts/install-deps lab
	scripts/test-install

soak: build
	@scripts/install-deps lab
	V=1 scripts/test-tier soak

deb:
	packaging/build $(VERSION) amd64 arm64

bench: build
	@scripts/install-deps lab
	@mkdir -p .cache && : >.cache/bench.json
	@status=0; NRPD_BIN=$(CURDIR)/bin NRPD_BENCH_RESULTS=$(CURDIR)/.cache/bench.json \
		go test -p 1 -tags kernel -exec $(CURDIR)/scripts/as-root -timeout 60m \
		-run '^$$' -bench '^BenchmarkRow.*$(RUN)' -benchtime 1x $(PACKAGES) \
		| tee .cache/bench.log | grep --line-buffered -E '^(Benchmark|--- FAIL|FAIL|panic)' || status=$$?; \
	echo; go run ./internal/test/bench/table <.cache/bench.json; \
	[ $$status = 0 ] || { echo "A benchmark failed: see .cache/bench.log"; exit 1; }

fuzz:
	scripts/fuzz $(FUZZTIME)

lint:
	go vet -tags $(TAGS) $(PACKAGES)
	go run $(GOLANGCI_LINT) run --allow-parallel-runners $(PACKAGES)

generate:
	@scripts/install-deps generate
	PATH=/usr/lib/llvm-14/bin:$$PATH go generate ./...

check-generated:
	@sums() { git ls-files -zco --exclude-standard | xargs -0 sha256sum; }; \
	before=$$(sums); $(MAKE) generate; \
	diff <(echo "$$before") <(sums) || { echo "Generated files were out of date: commit these."; exit 1; }

clean:
	rm -rf bin dist .cache

# A host that has MPLS runs the routers itself.
.PHONY: demo-lsp
demo-lsp: build
	@scripts/install-deps lab
	@go build -o .cache/demo-lsp ./internal/test/lab/mpls/demo
	@NRPD_BIN=$(CURDIR)/bin $(if $(wildcard /sys/module/mpls_iptunnel),scripts/as-root,scripts/guest -d $(DEBIAN)) $(CURDIR)/.cache/demo-lsp
