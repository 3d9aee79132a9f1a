# Every target builds .venv on first use. No ROS installation is needed, and a sourced one is ignored.
PYTHON ?= python3
VENV ?= .venv
# kilted, jazzy, or OFF for the library and the offline command alone. ROS wheels exist for x86-64 Linux only.
ELLIPSOID_FITTER_ROS ?= $(if $(filter Linux-x86_64,$(shell uname -s)-$(shell uname -m)),kilted,OFF)
SOAK_SECONDS ?= 1800

DISTRO := $(filter-out OFF,$(ELLIPSOID_FITTER_ROS))
BIN := $(abspath $(VENV))/bin
PIP := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check
TOOLS := $(VENV)/.tools-$(ELLIPSOID_FITTER_ROS)
BUILT := $(VENV)/.built
# Installs the checkout, editable, with the extras given and that of the distribution.
install_with = $(PIP) --no-build-isolation --editable ".[$(DISTRO:%=%,)$(1)]"

export ELLIPSOID_FITTER_ROS
export PATH := $(BIN):$(PATH)
export OPENBLAS_NUM_THREADS := 1
unexport AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION ROS_DISTRO
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: demo reach install test lint bench fuzz sanitize soak clean

demo: $(BUILT)
	"$(BIN)/ellipsoid-fitter" demo $(if $(BAG),--bag "$(BAG)")

reach: $(VENV)/.extra-robot
	"$(BIN)/python" -m examples.reach --film reach.gif $(ARGS)

install: $(BUILT)

test: $(VENV)/.extra-test
	"$(BIN)/python" -m pytest $(ARGS)

lint: $(VENV)/.extra-test
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

bench: $(VENV)/.extra-bench
	"$(BIN)/python" -m benchmarks $(ARGS)

fuzz: $(VENV)/.extra-test
	"$(BIN)/python" -m fuzz $(ARGS)

sanitize: $(VENV)/.extra-test
	"$(BIN)/python" -m fuzz.tests $(ARGS)

soak: $(BUILT)
	"$(BIN)/python" -m benchmarks.soak --seconds $(SOAK_SECONDS)

clean:
	rm -rf "$(VENV)" build *.egg-info ellipsoid_fitter_ros/*.so ellipsoid_fitter_ros/msg ellipsoid_fitter_ros/srv

$(TOOLS): $(wildcard requirements/*.txt)
	@if ls "$(VENV)"/.tools-* 2>/dev/null | grep -qv -- '-$(ELLIPSOID_FITTER_ROS)$$'; then \
		echo "$(VENV) was built for another ROS distribution: run 'make clean' first" >&2; exit 1; fi
	@echo "Installing the build tools into $(VENV)"
	test -x "$(BIN)/python" || $(PYTHON) -m venv "$(VENV)"
	$(PIP) "setuptools>=64" wheel -r requirements/build.txt $(DISTRO:%=-r requirements/build-%.txt)
	touch $@

$(BUILT): $(TOOLS) CMakeLists.txt package.xml setup.py setup.cfg \
		$(wildcard compat/*.cmake compat/*/msg/* compat/*/srv/* bindings/* core/*.* core/*/* kernels/*) \
		$(wildcard msg/* srv/* launch/*.py config/* scripts/*)
	@echo "Building the package (a few minutes at first)"
	$(call install_with,offline)
	touch $@

$(VENV)/.extra-%: setup.cfg | $(BUILT)
	$(call install_with,$*)
	touch $@
