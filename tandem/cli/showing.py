"""What ``--help`` and ``--cfg`` print."""

import argparse
import os
import textwrap
from collections.abc import Callable
from typing import Any

from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import OmegaConf, read_write

from tandem.config.hints import PARTS, groups_of, options_of
from tandem.config.resolving import as_yaml, resolved
from tandem.errors import TandemError

HELP_WIDTH = 100
AS_CHOSEN = {"corpus": "+corpus@data.corpora.NAME"}
"""How a group is typed that has no place of its own in the configuration."""


class Manual(Hydra):
    """Hydra, with a help that lists only what can be chosen."""

    def format_config_groups(self, predicate: Callable[[str], bool], compact: bool = True) -> str:
        if predicate("hydra"):
            return super().format_config_groups(
                lambda group: group.startswith("hydra/") and PARTS not in group, compact
            )
        files = self.config_loader.repository  # type: ignore[attr-defined]
        lines = []
        for group in groups_of(files):
            if options := options_of(group, files):
                line = f"{AS_CHOSEN.get(group, group)}: {', '.join(options)}"
                lines += textwrap.wrap(line, HELP_WIDTH, initial_indent="  ", subsequent_indent=" " * 6)
        return "\n".join(lines) + "\n"

    def get_help(self, help_cfg: Any, cfg: Any, args_parser: argparse.ArgumentParser, resolve: bool) -> str:
        """Hydra would resolve the whole configuration even for a help that does not show it."""
        return super().get_help(help_cfg, OmegaConf.create(resolved(cfg)) if resolve else cfg, args_parser, False)


def show_config(app: Hydra, config_name: str, options: argparse.Namespace) -> None:
    """Print the part of the configuration that ``--cfg`` and ``--package`` choose."""
    config = app.compose_config(config_name, options.overrides, RunMode.RUN)
    HydraConfig.instance().set_config(config)
    if options.resolve:
        with read_write(config.hydra):
            config.hydra.runtime.output_dir = os.path.abspath(config.hydra.run.dir)  # which a run fills in
        HydraConfig.instance().set_config(config)
    plain: Any = resolved if options.resolve else OmegaConf.to_container

    if options.package in (None, "_global_"):
        shown = plain(config)
        settings = {key: value for key, value in shown.pop("hydra").items() if key not in ("help", "hydra_help")}
        shown = {"job": shown, "hydra": {"hydra": settings}, "all": {"hydra": settings, **shown}}[options.cfg]
    else:
        missing = object()
        part = OmegaConf.select(config, options.package, default=missing)
        if part is missing:
            raise TandemError(f"--package: there is no key {options.package}. `tandem --cfg job` prints them all.")
        if not OmegaConf.is_config(part):
            print(part)
            return
        print(f"# @package {options.package}")
        shown = plain(part)
    print(as_yaml(shown), end="")
