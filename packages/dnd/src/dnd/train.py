"""Training and testing from YAML: `python -m dnd.train fit --config experiments/base.yaml --config ...`."""

import json
import math
import os
import re
import sys
import warnings
from argparse import ArgumentError
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import yaml
from jsonargparse import Namespace
from pytorch_lightning.callbacks import ProgressBar, TQDMProgressBar
from pytorch_lightning.cli import LightningArgumentParser, LightningCLI
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from dnd.paper_table import PaperTable
from dnd.training import checkpoints
from dnd.training.experiment_file import flattened, read_settings
from dnd.training.tracking import Records, closing_wandb, wandb_logger
from dnd_data.datasets import Mix
from dnd_data.errors import InputError

_SETTINGS = "The experiment's settings"
_REMEDY = "Correct it; `python -m dnd.train fit --help` lists the settings"
_HARMLESS = "does not have many workers|exists and is not empty|LeafSpec|args parameter|smaller than the logging"


class _Parser(LightningArgumentParser):
    def parse_path(self, path: Any, *args: Any, **kwargs: Any) -> Namespace:
        settings = read_settings(Path(path))
        # The parser itself notices these only later, when it no longer knows the file.
        known = {action.dest for action in self._actions} - {"trainer"}
        for name in flattened(settings):
            if name != "trainer" and not any(f"{name}.".startswith(f"{each}.") for each in known):
                raise InputError(path, f"there is no setting {name}", _REMEDY)
        try:
            return self.parse_string(json.dumps(settings, default=str), *args, **kwargs)
        except ArgumentError as error:
            raise InputError(path, _one_line(error), _REMEDY) from None


class Experiment(LightningCLI):
    """A run keeps its files in `trainer.default_root_dir`, and goes on from the checkpoint that it finds there."""

    @staticmethod
    def subcommands() -> dict[str, set[str]]:
        return {name: LightningCLI.subcommands()[name] | {"weights_only"} for name in ("fit", "test")}

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--resume", type=bool, default=True, help="Go on from the run's last checkpoint, if any.")
        for name in ("smpl_dir", "fps"):
            parser.link_arguments(f"data.{name}", f"model.init_args.{name}", apply_on="instantiate")

    def before_instantiate_classes(self) -> None:
        self.command = str(self.subcommand)
        given = self.config[self.command]
        self.folder = Path(given.trainer.default_root_dir or "runs")
        if "WANDB_SWEEP_ID" in os.environ:  # wandb's agent gives every trial the same command.
            self.folder /= os.environ["WANDB_RUN_ID"]
        self.as_yaml = self._parser(self.command).dump(given, skip_unset=False)
        self.settings = flattened(yaml.safe_load(self.as_yaml))
        _check_numbers(self.settings)
        self.checkpoint = self._find_checkpoint(given)

    def instantiate_trainer(self, **kwargs: Any) -> pl.Trainer:
        given = self.config_init[self.command].trainer
        theirs = given.callbacks if isinstance(given.callbacks, list) else [given.callbacks]
        own: list[pl.Callback] = [Records(self.folder, self.as_yaml)]
        if given.enable_checkpointing is not False:
            own.append(checkpoints.LastCheckpoint(self.folder, self.settings))
        if given.enable_progress_bar is not False and not any(isinstance(each, ProgressBar) for each in theirs):
            own.append(TQDMProgressBar(refresh_rate=1 if sys.stdout.isatty() else 20))
        if isinstance(self.datamodule, Mix):
            own.append(PaperTable(self.datamodule, self.folder))
        self.trainer_defaults = {"callbacks": own}
        if given.logger in (None, True):
            kwargs["logger"] = wandb_logger(self.folder, self.command, self.settings)
        if given.strategy in ("auto", "ddp") and (given.devices not in (1, "1") or given.num_nodes > 1):
            kwargs["strategy"] = "ddp_find_unused_parameters_true"  # Each stage and variant leaves some heads idle.
        try:
            return super().instantiate_trainer(default_root_dir=self.folder, **kwargs)
        except (ValueError, TypeError) as error:
            raise InputError(_SETTINGS, f"trainer: {_one_line(error)}", _REMEDY) from None

    def fit(self, **kwargs: Any) -> None:
        kwargs.update(ckpt_path=self.checkpoint, weights_only=True)
        with closing_wandb():
            self.trainer.fit(**kwargs)

    def test(self, **kwargs: Any) -> None:
        kwargs.update(ckpt_path=self.checkpoint, weights_only=True, verbose=not isinstance(self.datamodule, Mix))
        with closing_wandb():
            self.trainer.test(**kwargs)

    def _parse_ckpt_path(self) -> None:
        """Lightning would take the model's settings from the checkpoint. Here they come from the YAML alone."""

    def _find_checkpoint(self, given: Namespace) -> Path | None:
        last = self.folder / checkpoints.FILE_NAME
        if given.ckpt_path is not None:
            checkpoints.saved_settings(Path(given.ckpt_path))
            return Path(given.ckpt_path)
        if last.is_file() and given.resume:
            checkpoints.check_settings(last, self.settings, self.command)
            if self.command == "fit":
                print(f"Going on from {last}. Delete it, or pass --resume false, to start afresh.")
            return last
        if self.command == "test" and self.settings.get("model.start_from") in (None, "imagenet"):
            remedy = "Train first, or name weights with --ckpt_path or --model.start_from"
            raise InputError(last, "there is no checkpoint to test", remedy)
        return None


def main(arguments: list[str] | None = None) -> int:
    warnings.filterwarnings("ignore", message=f".*({_HARMLESS}).*")
    try:
        Experiment(
            pl.LightningModule,
            pl.LightningDataModule,
            subclass_mode_model=True,
            subclass_mode_data=True,
            save_config_callback=None,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
            parser_class=_Parser,
            parser_kwargs={"exit_on_error": False, "fit": {"exit_on_error": False}, "test": {"exit_on_error": False}},
            args=arguments,
        )
    except (ArgumentError, MisconfigurationException, ValueError) as error:
        if (explained := _explained(error)) is None:
            raise
        print(explained, file=sys.stderr)
        return 1
    return 0


def _check_numbers(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        positive = name.endswith(("learning_rate", ".width", "controller_width", "dilations"))
        for number in value if isinstance(value, list) else [value]:
            if not name.startswith(("model.", "data.")) or not isinstance(number, int | float):
                continue
            if not 0 <= number < math.inf or (positive and number == 0):
                raise InputError(_SETTINGS, f"{name} is {value}", "Give a positive number")


def _explained(error: BaseException) -> InputError | None:
    """The user's mistake behind an error, which the parser may have wrapped in its own."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, InputError):
        cause = cause.__cause__ or cause.__context__
    if cause is None and isinstance(error, ArgumentError | MisconfigurationException):
        return InputError(_SETTINGS, _one_line(error), _REMEDY)
    return cause


def _one_line(error: BaseException) -> str:
    """The innermost complaint of the parser, which tells of every type that it tried."""
    text = " ".join(str(error).split()).split(" - Expected a <class 'NoneType'>")[0]
    keys = ".".join(re.findall(r'Parser key "(.*?)": ', text))
    complaint = re.split(r'Parser key ".*?": |Problem with given class_path .*?: |Errors: - ', text)[-1]
    return f"{keys}: {complaint}".removeprefix(": ").replace("typing.Literal", "choice of ")


if __name__ == "__main__":
    sys.exit(main())
