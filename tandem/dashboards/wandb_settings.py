"""What the user has told wandb, by its variables or its commands.

wandb's own way to ask, ``wandb.setup``, also starts its service, before it is known whether the run may go online.
"""

import configparser
import netrc
import os
from pathlib import Path
from urllib.parse import urlparse

from tandem.errors import TandemError

CLOUD_HOSTS = ("api.wandb.ai", "api.forge.coreweave.com")  # wandb's own server, under its old and its new name


def user_settings() -> dict[str, str]:
    """Settings such as ``mode``, ``project`` and ``base_url``. Variables beat a folder's file, and that the user's."""
    files = [Path(os.environ.get("WANDB_CONFIG_DIR", "~/.config/wandb")).expanduser() / "settings"]
    for root in (Path(), Path(os.environ.get("WANDB_DIR", ""))):
        files.append(root / (".wandb" if (root / ".wandb").is_dir() else "wandb") / "settings")
    parser = configparser.ConfigParser(interpolation=None)
    for path in files:
        try:
            parser.read(path, "utf-8")
        except (configparser.Error, UnicodeError):
            raise TandemError(f"{path}: is not a settings file of wandb. Mend it, or set logger=none.") from None
    settings = dict(parser["default"]) if "default" in parser else {}
    for name, value in os.environ.items():
        if name.startswith("WANDB_") and value:
            settings[name.removeprefix("WANDB_").lower()] = value
    return settings


def logged_in(settings: dict[str, str]) -> bool:
    """Whether there is a key for the server of these ``settings``. Without one, wandb would stop to ask."""
    if settings.get("api_key") or settings.get("identity_token_file"):
        return True
    server = urlparse(settings.get("base_url", "")).netloc
    names = CLOUD_HOSTS if server in ("", *CLOUD_HOSTS) else [server]
    for path in [os.environ["NETRC"]] if os.environ.get("NETRC") else ["~/.netrc", "~/_netrc"]:
        try:
            hosts = netrc.netrc(os.path.expanduser(path)).hosts
        except (OSError, netrc.NetrcParseError):
            continue
        return any(name in hosts for name in names)
    return False
