# make demo       install the package and fit the kangaroo counts
# make test       install the package and run its tests
# make document   regenerate the Rcpp glue, NAMESPACE and man/
# make lint       check the R and the C++; add -j to use more cores
# make check      run R CMD check, less the tests
# make sanitize   run the C++ under AddressSanitizer, UBSan and ThreadSanitizer (Linux, GCC)
# Each target first installs the R packages that it lacks.

JOBS ?= $(shell getconf _NPROCESSORS_ONLN 2>/dev/null || echo 2)
NEED = Rscript .ci/dependencies.R

LAYERS = numeric model bridge filter estimate
SOURCES = $(filter-out src/RcppExports.cpp,$(wildcard src/*.cpp $(LAYERS:%=src/%/*.cpp)))
HEADERS = $(wildcard src/*.h $(LAYERS:%=src/%/*.h))
# As system headers, these libraries raise no warnings of their own.
LIBRARIES = $(shell Rscript -e 'cat(R.home("include"), \
  file.path(find.package(c("Rcpp", "RcppEigen")), "include"))')
LINT_FLAGS = -std=c++17 -DNDEBUG -Isrc $(addprefix -isystem ,$(LIBRARIES))

.PHONY: demo test install document check sanitize lint lint-r lint-format
.PHONY: need-imports need-suggests $(SOURCES:%=lint-%)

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

check: need-suggests
	MAKEFLAGS=-j$(JOBS) sh .ci/check

sanitize: need-suggests
	sh .ci/sanitize address
	sh .ci/sanitize thread

lint: lint-r lint-format $(SOURCES:%=lint-%)

lint-r: need-suggests
	@$(NEED) lintr pkgload
	Rscript .ci/lint.R

lint-format:
	clang-format --dry-run --Werror $(SOURCES) $(HEADERS) < /dev/null

$(SOURCES:%=lint-%): lint-%: need-imports
	$(CXX) $(LINT_FLAGS) -Wall -Wextra -Werror -fsyntax-only $*
	clang-tidy --quiet $* -- $(LINT_FLAGS)
