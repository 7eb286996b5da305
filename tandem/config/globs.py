"""Sweeps over ``glob(...)``, which Hydra matches only against the options that lie in no folder."""

from hydra._internal.config_repository import IConfigRepository
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob

from tandem.config.hints import WHERE_TO_LOOK, options_of
from tandem.errors import TandemError


def without_glob(override: str, files: IConfigRepository) -> str:
    """``override``, with the options that its glob matches written out, if it has one.

    As in a shell, ``*`` stays within a folder: ``system=glob(*)`` has no paper's rows, and ``glob(lu2014/*)`` has.
    """
    if "glob" not in override:
        return override
    parsed = OverridesParser.create().parse_overrides([override])[0]
    glob = parsed._value
    if not isinstance(glob, Glob):
        return override
    depths = {pattern.count("/") for pattern in glob.include}
    options = [option for option in options_of(parsed.key_or_group, files) if option.count("/") in depths]
    if not (matched := glob.filter(options)):
        raise TandemError(f"{override} matches no option of the group {parsed.key_or_group}. {WHERE_TO_LOOK}")
    return f"{parsed.get_key_element()}=choice({','.join(map(repr, matched))})"
