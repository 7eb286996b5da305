"""Where config files are found, and reading each of them once."""

import codecs
import copy
import dataclasses
from pathlib import Path
from typing import Any

from hydra._internal.config_repository import ConfigRepository
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource

import tandem
from tandem.errors import TandemError

_parsed: dict[tuple[Any, ...], ConfigResult] = {}
"""The files that this process has parsed, by their place and their content. Parsing is most of a composition's time."""


def config_folder() -> Path:
    """``configs`` lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(tandem.__file__).parent
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def search_path(config_dir: str | Path | None = None, config_path: str | None = None) -> ConfigSearchPath:
    """The folders that Hydra looks in, in order.

    Args:
        config_dir: A folder with further options for the groups, as Hydra's ``--config-dir``.
        config_path: The folder of the primary config, as Hydra's ``--config-path``. Tandem's own folder follows it.
    """
    if config_path and "://" not in config_path:
        config_path = _existing(config_path, "--config-path")
    path = create_config_search_path(config_path or str(config_folder()))
    last = SearchPathQuery(provider="schema")
    if config_path:
        path.prepend("tandem", str(config_folder()), last)
    if config_dir:
        path.prepend("command-line", f"file://{_existing(config_dir, '--config-dir')}", last)
    return path


def folder_of(file: ConfigResult) -> Path | None:
    """The folder of the search path in which ``file`` was found, unless it came from a package or from code."""
    return Path(file.path.removeprefix("file://")) if file.path.startswith("file://") else None


class FrozenFiles(ConfigRepository):
    """Hydra's repository of configs, in which a file stays as it was when it was first read.

    The configs that it returns are shared. Copy one before changing it.
    """

    def __init__(self, path: ConfigSearchPath) -> None:
        super().__init__(path)
        self._read: dict[tuple[str, ...], ConfigResult | None] = {}

    def __deepcopy__(self, memo: Any) -> "FrozenFiles":
        """Hydra copies the repository for each composition, and the copies are to share what was read."""
        return copy.copy(self)

    def load_config(self, config_path: str) -> ConfigResult | None:
        key = (config_path, *(source.full_path() for source in self.sources))
        if key not in self._read:
            self._read[key] = self._load(config_path)
        file = self._read[key]
        return file and dataclasses.replace(file, defaults_list=copy.deepcopy(file.defaults_list))

    def _load(self, config_path: str) -> ConfigResult | None:
        source = self._find_object_source(config_path, ObjectType.CONFIG)
        if source is None or source.scheme() != "file":
            return super().load_config(config_path)
        path = Path(source.path, config_path.removesuffix(".yaml") + ".yaml")
        content = path.read_bytes()
        key = (source.provider, source.path, config_path, content)
        if key not in _parsed:
            try:
                file: Any = super().load_config(config_path)
            except UnicodeDecodeError:
                raise TandemError(f"{path}: is not UTF-8. Save it as UTF-8.") from None
            except ValueError as error:
                raise TandemError(f"{path}: {error}") from None
            if content.startswith(codecs.BOM_UTF8):  # behind which Hydra does not see `# @package`
                file.header = ConfigSource._get_header_dict(content.decode("utf-8-sig"))
            _parsed[key] = file
        return _parsed[key]


def _existing(folder: str | Path, option: str) -> str:
    path = Path(folder).expanduser().absolute()
    if not path.is_dir():
        raise TandemError(f"{path}: is not a folder. Give {option} the folder that holds the config files.")
    return str(path)
