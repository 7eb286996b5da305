"""Composing a configuration. What comes out is what Hydra prints, what it saves, and what runs."""

import copy
import dataclasses
import os
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import IConfigRepository
from hydra.core.default_element import ResultDefault
from hydra.core.utils import JobRuntime, setup_globals
from hydra.errors import ConfigCompositionException, MissingConfigException
from hydra.plugins.config_source import ConfigResult
from hydra.types import RunMode
from omegaconf import DictConfig, open_dict

from tandem.config import hints
from tandem.config.corpus_groups import register_corpus_groups
from tandem.config.files import FrozenFiles, config_folder, folder_of, search_path
from tandem.config.overrides import forgiving_plus, override_key, task_overrides
from tandem.config.paths import anchor_paths
from tandem.config.sizes import fit_sizes_to_minutes, sizes_in, sizes_typed
from tandem.errors import TandemError

PRIMARY = "config"
HYDRA_SETTINGS = "hydra/tandem"  # the folders, the log and the help, which a saved configuration lacks
REPLACEABLE_GROUPS = ("logger", "trainer", "callbacks", "search", "features", "net", "model", "other_data")
"""The groups whose options fill one top-level key, and so can be chosen anew on top of a saved configuration."""


class Merged(NamedTuple):
    """The config files of a composition, before any key is overridden."""

    config: DictConfig
    users_sizes: frozenset[str]
    """The ``sizes`` whose values come from a file of the user's."""


class Loader(ConfigLoaderImpl):
    """Hydra's loader, with Tandem's last touches and messages.

    It reads each file once, so all the jobs of a sweep see the files as they were when it began.

    Args:
        config_dir: A folder with further options for the groups.
        config_path: The folder of another primary config, such as a run's ``.hydra``.
    """

    def __init__(self, config_dir: str | Path | None = None, config_path: str | None = None) -> None:
        version.setbase("1.3")
        setup_globals()
        JobRuntime().set("name", "tandem")
        register_corpus_groups(config_folder())
        super().__init__(search_path(config_dir, config_path))
        self.repository = FrozenFiles(self.config_search_path)
        self._merged: dict[tuple[Any, ...], Merged] = {}
        self._latest: Merged | None = None
        self._replaced: tuple[str, ...] = ()

    def load_configuration(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        from_shell: bool = True,
        validate_sweep_overrides: bool = True,
    ) -> DictConfig:
        hints.check_slashes(overrides, self.repository)
        saved = self._saved_run(config_name)
        typed = overrides
        overrides = [forgiving_plus(override) for override in typed]
        self._latest = None
        self._replaced = ()
        if saved:
            overrides = self._replacing_groups(overrides)
        try:
            config = super().load_configuration(config_name, overrides, run_mode, from_shell, validate_sweep_overrides)
        except MissingConfigException as error:
            raise TandemError(hints.missing_option(error, self.repository)) from None
        except ConfigCompositionException as error:
            if hint := hints.failed_override(error, self._latest and self._latest.config, self.repository):
                raise TandemError(hint) from None
            raise
        except ValueError as error:
            if not str(error).startswith("Config group override"):
                raise
            raise TandemError(f"{error}. A group takes the name of an option, and ~GROUP takes it away.") from None
        assert self._latest
        as_typed = dict(zip(overrides, typed))
        config.hydra.overrides.task = [as_typed.get(override, override) for override in task_overrides(config.hydra)]
        set_sizes = self._latest.users_sizes | sizes_typed(overrides)
        if saved:
            set_sizes = _take_over(saved, config, overrides, set_sizes)
        fit_sizes_to_minutes(config, set_sizes)
        if config.hydra.job.chdir:
            anchor_paths(config, Path.cwd())
        return config

    def _compose_config_from_defaults_list(self, defaults: list[ResultDefault], repo: IConfigRepository) -> DictConfig:
        """Merge the files, or copy their merger: the jobs of most sweeps have the same ones."""
        defaults = _with_hydra_settings(defaults)
        key = (*((default.config_path, default.package) for default in defaults), *self._replaced)
        if key not in self._merged:
            config = super()._compose_config_from_defaults_list(defaults, repo)
            self._merged[key] = Merged(config, self._review_users_files(config, defaults, repo))
        self._latest = self._merged[key]
        return copy.deepcopy(self._latest.config)

    def _load_single_config(self, default: ResultDefault, repo: IConfigRepository) -> ConfigResult:
        file = super()._load_single_config(default, repo)
        config = copy.deepcopy(file.config)  # merging takes its nodes away
        if default.primary and isinstance(config, DictConfig):
            for group in self._replaced:
                config.pop(group, None)
        return dataclasses.replace(file, config=config)

    def _review_users_files(
        self, merged: DictConfig, defaults: list[ResultDefault], repo: IConfigRepository
    ) -> frozenset[str]:
        """Refuse a file whose keys have landed in the wrong place, and find the ``sizes`` that the user's files set."""
        users_sizes: set[str] = set()
        for default in defaults:
            name = default.config_path or ""
            file = repo.load_config(name)
            if file is None or name.startswith("hydra/"):
                continue
            hints.check_package(name, file, default.package or "", merged)
            sizes = sizes_in(file.config, default.package or "")
            # Tandem's experiments set no sizes, so one that does is the user's, wherever it lies.
            is_tandems = folder_of(file) == config_folder() and not name.startswith("experiment/")
            users_sizes = users_sizes - sizes if is_tandems else users_sizes | sizes
        return frozenset(users_sizes)

    def _replacing_groups(self, overrides: list[str]) -> list[str]:
        """A saved configuration has no defaults list, so ``logger=none`` has to drop its key and add the option."""

        def chooses(override: str) -> bool:
            group, _, option = override.partition("=")
            return group.lstrip("+") in REPLACEABLE_GROUPS and not option.startswith(("{", "$"))

        self._replaced = tuple(override_key(override) for override in overrides if chooses(override))
        return ["+" + override.lstrip("+") if chooses(override) else override for override in overrides]

    def _saved_run(self, config_name: str | None) -> dict[str, Any] | None:
        """If the primary config is one that a run saved, the record of Hydra's own settings that lies beside it."""
        file = self.repository.load_config(config_name) if config_name else None
        folder = file and not file.defaults_list and folder_of(file)
        if not folder or not (folder / "hydra.yaml").is_file():
            return None
        record = yaml.safe_load((folder / "hydra.yaml").read_text("utf-8"))
        settings = record.get("hydra") if isinstance(record, dict) else None
        return settings if isinstance(settings, dict) and "runtime" in settings else None


def _with_hydra_settings(defaults: list[ResultDefault]) -> list[ResultDefault]:
    """``defaults``, with Tandem's settings of Hydra after Hydra's own, and so before any of the user's."""
    completed = []
    for default in defaults:
        completed.append(default)
        if default.config_path == "hydra/sweeper/optuna":
            completed.append(ResultDefault("hydra/sweeper/parts/go_on", package="hydra.sweeper"))
    paths = [default.config_path or "" for default in completed]
    if HYDRA_SETTINGS not in paths:
        first_of_job = next((index for index, path in enumerate(paths) if not path.startswith("hydra/")), len(paths))
        completed.insert(first_of_job, ResultDefault(HYDRA_SETTINGS, package="hydra"))
    return completed


def _take_over(
    saved: dict[str, Any], config: DictConfig, overrides: list[str], set_sizes: frozenset[str]
) -> frozenset[str]:
    """Give ``config`` what the ``saved`` run had around it: its choices and its working folder.

    Returns:
        The ``sizes`` that are not to be lowered.
    """
    with open_dict(config.hydra.runtime.choices) as choices:
        for group, option in saved["runtime"]["choices"].items():
            if group not in choices and not group.startswith("hydra/"):
                choices[group] = option
    if saved["runtime"]["cwd"] != os.getcwd():
        anchor_paths(
            config, Path(saved["runtime"]["cwd"]), only_existing=True, leave=list(map(override_key, overrides))
        )
    if "overwrite" not in config:  # a key that every configuration after release 0.2.0 has
        # That release lowered all sizes that were not typed, and did so after it had saved them.
        return sizes_typed([*saved["overrides"]["task"], *overrides])
    return set_sizes
