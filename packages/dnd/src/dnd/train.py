"""Training and testing from YAML: `python -m dnd.train fit --config experiments/base.yaml --config ...`."""

import sys
import warnings
from pathlib import Path

import pytorch_lightning as pl
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.cli import LightningArgumentParser, LightningCLI

from dnd_data.errors import InputError


class Experiment(LightningCLI):
    """A run keeps its files in `trainer.default_root_dir`, and goes on from the checkpoint that it finds there."""

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--resume", type=bool, default=True, help="Go on from the run's last checkpoint, if any.")
        for name in ("smpl_dir", "fps"):
            parser.link_arguments(f"data.{name}", f"model.init_args.{name}", apply_on="instantiate")

    def instantiate_trainer(self, **kwargs: object) -> pl.Trainer:
        self.folder = Path(self.config[self.subcommand].trainer.default_root_dir or "runs")
        latest = ModelCheckpoint(self.folder, filename="last", enable_version_counter=False, save_on_train_epoch_end=True)
        self.trainer_defaults = {"callbacks": [latest]}
        return super().instantiate_trainer(**kwargs)

    def before_fit(self) -> None:
        settings = self.config_init.fit
        if settings.ckpt_path is None and settings.resume and (self.folder / "last.ckpt").is_file():
            settings.ckpt_path = str(self.folder / "last.ckpt")
            print(f"Going on from {settings.ckpt_path}. Delete it, or pass --resume false, to start afresh.")
        if self.trainer.is_global_zero:
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / "config.yaml").write_text(self._parser("fit").dump(self.config.fit), encoding="utf-8")

    def before_test(self) -> None:
        settings = self.config_init.test
        if settings.ckpt_path is None and (self.folder / "last.ckpt").is_file():
            settings.ckpt_path = str(self.folder / "last.ckpt")
        elif settings.ckpt_path is None and not self.config.test.model.init_args.get("start_from"):
            remedy = "Train first, or name weights with --ckpt_path or --model.start_from"
            raise InputError(self.folder / "last.ckpt", "there is no checkpoint to test", remedy)


def main(arguments: list[str] | None = None) -> int:
    warnings.filterwarnings("ignore", message=".*(does not have many workers|exists and is not empty|LeafSpec).*")
    try:
        Experiment(
            pl.LightningModule,
            pl.LightningDataModule,
            subclass_mode_model=True,
            subclass_mode_data=True,
            save_config_callback=None,
            auto_configure_optimizers=False,
            args=arguments,
        )
    except InputError as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
