# make demo       install the package and fit the kangaroo counts
# make test       install the package and run its tests
# make document   regenerate the Rcpp glue, NAMESPACE and man/
# make fixtures   save the model, fit and checkpoint that later releases must read
# make lint       check the R and the C++; add -j to use more cores
# make check      run R CMD check, less the tests
# make sanitize   run the C++ under AddressSanitizer, UBSan and ThreadSanitizer (Linux, GCC)
# make portability   build the core for Windows and ARM, and check it under wine and qemu
# make cluster    try fits and failures on the Slurm that `sbatch` reaches, from a shared folder
# Each target first installs the R packages that it lacks.

JOBS ?= $(shell getconf _NPROCESSORS_ONLN 2>/dev/null || echo 2)
NEED = Rscript .ci/dependencies.R

LAYERS = numeric model bridge simulate gaussian filter estimate
SOURCES = $(filter-out src/RcppExports.cpp,$(wildcard src/*.cpp $(LAYERS:%=src/%/*.cpp)))
HEADERS = $(wildcard src/*.h $(LAYERS:%=src/%/*.h) src/numeric/*.inc)
# Parsing Eigen and Rcpp takes most of a linter's time, so each layer is linted as one file. The
# builds of the kernels define the same names, and stand alone.
KERNELS = $(basename $(notdir $(wildcard src/numeric/kernels_*.cpp)))
UNITS = estimate glue $(filter-out estimate,$(LAYERS)) $(KERNELS)
unit_sources = $(wildcard src/$1*.cpp src/numeric/$1.cpp) \
  $(filter-out src/numeric/kernels_%,$(wildcard src/$1/*.cpp))
# As system headers, these libraries raise no warnings of their own.
LIBRARIES = $(shell Rscript -e 'cat(R.home("include"), \
  file.path(find.package(c("Rcpp", "RcppEigen")), "include"))')
LINT_FLAGS = -std=c++17 -DNDEBUG -DEIGEN_DONT_VECTORIZE -Wall -Wextra -Wpedantic -Werror -Isrc \
  $(addprefix -isystem ,$(LIBRARIES))
# A tenth of the usual search of each function keeps the analyser to about a minute.
ANALYSER_FLAGS = -Xclang -analyzer-config -Xclang max-nodes=20000

.PHONY: demo test install document fixtures check sanitize lint lint-r lint-cpp lint-format lint-layers
.PHONY: cluster
.PHONY: portability portability-windows portability-aarch64 need-imports need-suggests $(UNITS:%=lint-%)

demo: install
	Rscript -e 'library(sdebridge); ubmsa(logistic_model(c("count1", "count2")), kangaroo)'

test: need-suggests install
	NOT_CRAN=true Rscript .ci/test.R

# R's make rules do not track headers, so an old object file could be stale.
install: need-imports
	MAKEFLAGS=-j$(JOBS) R CMD INSTALL --preclean .

need-imports:
	@$(NEED) Imports LinkingTo

need-suggests: need-imports
	@$(NEED) Suggests

document: need-imports
	@$(NEED) roxygen2 pkgload
	Rscript .ci/document.R

fixtures: need-suggests install
	Rscript tests/testthat/fixtures/make-fixtures.R

check: need-suggests
	MAKEFLAGS=-j$(JOBS) sh .ci/check

sanitize: need-suggests
	MAKEFLAGS=-j$(JOBS) sh .ci/sanitize address
	MAKEFLAGS=-j$(JOBS) sh .ci/sanitize thread

cluster: install
	@$(NEED) future future.batchtools testthat
	Rscript .ci/cluster.R

portability: portability-windows portability-aarch64

portability-windows portability-aarch64: portability-%: need-imports
	sh .ci/portability $* $(filter-out src/glue%,$(SOURCES))

lint: lint-r lint-cpp

lint-cpp: lint-format lint-layers $(UNITS:%=lint-%)

lint-r: need-suggests
	@$(NEED) lintr pkgload
	Rscript .ci/lint.R

lint-format:
	clang-format --dry-run --Werror $(SOURCES) $(HEADERS) .ci/portability.cpp < /dev/null

lint-layers:
	sh .ci/layers $(LAYERS)

# Clang's analyser looks into included sources only under a file of this name.
$(UNITS:%=lint-%): lint-%: need-imports
	@scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	unit="$$scratch/UnifiedSource.cpp" && echo "Linting $*" && \
	printf '#include "%s"  // NOLINT\n' $(patsubst src/%,%,$(call unit_sources,$*)) > "$$unit" && \
	$(CXX) $(LINT_FLAGS) -fsyntax-only "$$unit" && \
	clang-tidy --quiet --config-file=.clang-tidy "$$unit" -- $(LINT_FLAGS) $(ANALYSER_FLAGS)
