PYTHON ?= python3
VENV ?= .venv
# Where torch comes from. On Linux, https://download.pytorch.org/whl/cpu saves gigabytes of CUDA.
TORCH_INDEX ?=
ARGS ?=
# The open motion capture is looked for in the checkout, then beside it.
MOCAP := $(firstword $(wildcard data/mocap ../shared/data/mocap))
HAS_DATA := $(MOCAP)$(DATA)$(filter --data --data=% --data.root% --data.init_args.root% --config% -c,$(ARGS))
# An experiment in experiments/, then any variants: EXP="3dpw no_ifc".
EXP ?= $(if $(HAS_DATA),mocap,procedural)
SWEEP ?= learning_rate

BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint requirements.lock
VARIANTS := no_ifc no_pct no_attention expected_contact accnet velnet no_planner no_force_labels no_rollout no_balance
# The shipped model's later stages: EXP=refine is EXP="mocap refine", whose folder the next stage starts from.
NAMES := $(if $(filter refine supports,$(firstword $(EXP))),mocap) $(EXP)
# A variant on its own is an ablation on the open motion capture.
STACK := $(if $(filter $(VARIANTS),$(firstword $(EXP))),mocap supports ablation,$(if $(filter ablation,$(firstword $(EXP))),mocap supports)) $(NAMES)
DATA ?= $(if $(filter mocap,$(firstword $(STACK))),$(MOCAP))
SPACE := $(subst ,, )
RUN ?= runs/$(subst $(SPACE),-,$(strip $(NAMES)))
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
ifeq ($(origin EXP) $(EXP),file procedural)
	@echo "There is no motion capture in data/mocap, so this trains a small model briefly on procedural motion."
	@echo "That shows that training works, and makes no useful model. Name a folder of BVH files with DATA=."
endif
	$(BIN)/python -m dnd.train fit $(CONFIGS) $(ARGS)

eval: $(VENV)/.installed
ifeq ($(firstword $(STACK)),mocap)
	$(BIN)/python -m dnd.benchmark --run "$(RUN)" $(if $(filter mocap supports,$(lastword $(STACK))),--or-shipped) $(if $(DATA),--data "$(DATA)") $(ARGS)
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
