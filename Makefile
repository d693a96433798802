PYTHON ?= python3
VENV ?= .venv
# Where torch comes from. On Linux, https://download.pytorch.org/whl/cpu saves gigabytes of CUDA.
TORCH_INDEX ?=
# An experiment in experiments/, then any variants: EXP="3dpw no_ifc".
EXP ?= mocap
ARGS ?=
SWEEP ?= learning_rate

BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint requirements.lock
VARIANTS := no_ifc no_pct no_attention expected_contact accnet velnet no_planner no_force_labels
# A variant on its own is an ablation on the open motion capture.
STACK := $(if $(filter $(VARIANTS),$(firstword $(EXP))),mocap ablation,$(if $(filter ablation,$(firstword $(EXP))),mocap)) $(EXP)
# The open motion capture is looked for in the checkout, then beside it.
DATA ?= $(if $(filter mocap,$(firstword $(STACK))),$(firstword $(wildcard data/mocap ../shared/data/mocap)))
SPACE := $(subst ,, )
RUN ?= runs/$(subst $(SPACE),-,$(strip $(EXP)))
CONFIGS := $(foreach name,base $(STACK),--config experiments/$(name).yaml) --trainer.default_root_dir "$(RUN)"
CONFIGS += $(if $(DATA),--data.root "$(DATA)")

.PHONY: demo test lint train eval ablations sweep bench install

demo: $(VENV)/.installed
	$(BIN)/python -m dnd.demo out/demo

test: $(VENV)/.development
	$(BIN)/python -m pytest $(ARGS)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

train: $(VENV)/.installed
	$(BIN)/python -m dnd.train fit $(CONFIGS) $(ARGS)

eval: $(VENV)/.installed
ifeq ($(firstword $(STACK)),mocap)
	$(BIN)/python -m dnd.benchmark --run "$(RUN)" $(if $(filter mocap,$(lastword $(STACK))),--or-shipped) $(if $(DATA),--data "$(DATA)") $(ARGS)
else
	$(BIN)/python -m dnd.train test $(CONFIGS) $(ARGS)
endif

ablations: $(VENV)/.installed
	$(BIN)/python -m dnd.benchmark.ablations $(if $(DATA),--data "$(DATA)") $(ARGS)

# A sweep names its own experiment.
sweep: STACK = $(shell grep -so mocap experiments/sweeps/$(SWEEP).yaml)
sweep: $(VENV)/.installed
	$(BIN)/python -m dnd.sweep experiments/sweeps/$(SWEEP).yaml $(if $(DATA),--data.root "$(DATA)") $(ARGS)

bench: $(VENV)/.benchmarks
	$(BIN)/python benchmarks/rbdyn_speed.py
	$(BIN)/python benchmarks/rollout_speed.py
	$(BIN)/python benchmarks/pipeline_speed.py

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml requirements.lock
	@echo "Installing into $(VENV). The first time takes a few minutes."
	$(PYTHON) -m venv $(VENV)
	$(PIP) $(if $(TORCH_INDEX),--extra-index-url $(TORCH_INDEX)) $$(grep '^torch==' requirements.lock)
	$(PIP) --editable .
	@touch $@

$(VENV)/.development: $(VENV)/.installed
	$(PIP) --editable '.[dev]'
	@touch $@

$(VENV)/.benchmarks: $(VENV)/.development
	$(PIP) --editable '.[bench]'
	@touch $@
