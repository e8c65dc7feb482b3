# `make demo` and `make test` set up all that they need in $(VENV).
# They use a sourced ROS 2 where there is one, and else the ROS wheels.

PYTHON ?= python3
VENV ?= .venv
OUT ?= results/demo
PIP_ARGS ?=
PYTEST_ARGS ?=

BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet $(PIP_ARGS)
HAS_ROS := $(BIN)/python -c "import rclpy" 2>/dev/null

# Inherited from another environment's ROS wheels, it would keep this one's from starting.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

ifdef ROS_DISTRO
VENV_ARGS := --system-site-packages
# ROS's message libraries are built against the system's NumPy, so its major version has to stay.
NUMPY := $(shell $(PYTHON) -c "import numpy; print('numpy==' + numpy.__version__[0] + '.*')")
else
ROS_EXTRA := ,ros
TF_EXTRA := ,test-tf
endif

.PHONY: demo test check install install-test clean

demo: install
	@if $(HAS_ROS); then $(BIN)/lie-observers demo --out $(OUT); else \
	  echo "This platform has no ROS wheels and no sourced ROS, so the demo runs offline."; \
	  $(BIN)/lie-observers demo --offline --out $(OUT); fi

test: install-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(PYTEST_ARGS)

check: $(VENV)/.check
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/.installed
install-test: $(VENV)/.test

$(VENV)/.installed: setup.py
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV_ARGS) $(VENV)
	touch $(VENV)/COLCON_IGNORE
	$(PIP) --upgrade pip
	$(PIP) --editable ".[fast$(ROS_EXTRA)]" $(if $(NUMPY),"$(NUMPY)")
	touch $@

$(VENV)/.test: $(VENV)/.installed
	$(PIP) --editable ".[fast,autopilot,test$(ROS_EXTRA)$(TF_EXTRA)]" $(if $(NUMPY),"$(NUMPY)")
ifndef ROS_DISTRO
	@if $(HAS_ROS); then $(BIN)/python test/tf2_msgs_fixture/install.py || \
	  echo "tf2_msgs needs CMake, a C++ compiler and Python's headers. The TF tests will skip."; fi
endif
	touch $@

$(VENV)/.check: $(VENV)/.test
	$(PIP) --editable ".[check]"
	touch $@

clean:
	rm -rf $(VENV) build dist install log
