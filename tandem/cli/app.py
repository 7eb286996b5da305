"""The Hydra application: one run trains and scores one system, and a multirun several."""

import argparse
import os
import sys
from collections.abc import Sequence

import hydra
from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.core.global_hydra import GlobalHydra
from hydra.types import RunMode

from tandem import __version__
from tandem.cli.completion import complete
from tandem.cli.showing import Manual, show_config
from tandem.cli.table import print_results, print_sweep
from tandem.config.compose import hydra_errors
from tandem.config.hints import did_you_mean
from tandem.config.loader import PRIMARY, Loader
from tandem.config.paths import quote_paths
from tandem.errors import TandemError
from tandem.launching.endings import cancel_on_sigterm
from tandem.launching.job_folder import register_job_file
from tandem.launching.sweep import Sweep
from tandem.launching.task import Task
from tandem.pipeline.provenance import COMMAND_VARIABLE, command_line

SWEEP_KEYS = ("hydra/launcher", "hydra/sweeper", "hydra.launcher.", "hydra.sweeper.")
PATH_VARIABLES = ("PYTHONPATH", "TANDEM_CACHE", "HF_HOME", "HF_HUB_CACHE", "WANDB_DIR")
"""Their paths are to start from where the command was typed, also for a job that changes its folder."""


def launch(arguments: Sequence[str], subcommands: Sequence[str] = ()) -> None:
    """Do what Hydra's command line ``arguments`` ask for. The ``subcommands`` are for hints and for completion."""
    os.environ[COMMAND_VARIABLE] = command_line()  # so that a launcher's jobs record what was typed
    parser = _parser()
    options = parser.parse_intermixed_args(quote_paths(arguments))
    _check_options(options, subcommands)
    register_job_file()
    name = options.config_name or PRIMARY
    with hydra_errors():
        loader = Loader(options.config_dir, options.config_path)
        manual = Manual("tandem", loader)
        if options.help:
            manual.app_help(name, parser, options)
        elif options.hydra_help:
            manual.hydra_help(name, parser, options)
        elif options.cfg:
            show_config(manual, name, options)
        elif options.info:
            manual.show_info(options.info, name, options.overrides)
        elif options.shell_completion:
            complete(manual, options.overrides, subcommands)
        elif options.experimental_rerun:
            hydra.main(None, version_base="1.3")(Task(print_results))()
        else:
            _run(manual, loader, name, options)


def _run(app: Hydra, loader: Loader, config_name: str, options: argparse.Namespace) -> None:
    task = Task(print_results)
    overrides = options.overrides
    configured = app.get_mode(config_name, overrides)
    mode = RunMode.MULTIRUN if options.multirun else configured or RunMode.RUN
    if mode != configured:
        overrides = [*overrides, f"hydra.mode={mode.name}"]
    _make_paths_absolute(PATH_VARIABLES)
    cancel_on_sigterm()
    GlobalHydra.instance().initialize(app)  # for a plugin that calls hydra.compose
    try:
        if mode == RunMode.RUN:
            if for_sweeps := [override for override in overrides if override.lstrip("+").startswith(SWEEP_KEYS)]:
                print(f"tandem: {for_sweeps[0]} has no effect without -m. This is one run, here.", file=sys.stderr)
            app.run(config_name, task, overrides)
        else:
            config = app.compose_config(config_name, overrides, mode, with_log_configuration=True)
            _run_sweep(Sweep(config, loader, task))
    finally:
        GlobalHydra.instance().clear()


def _run_sweep(sweep: Sweep) -> None:
    try:
        sweep.run()
    finally:
        if sweep.outcomes and sweep.folders:
            print_sweep(sweep.folders)


def _parser() -> argparse.ArgumentParser:
    """Hydra's parser, with our version.

    The help of one of its options is no string, which Python 3.14 refuses unless its check is switched off.
    """
    check = vars(argparse._ActionsContainer).get("_check_help")
    if check:
        argparse._ActionsContainer._check_help = lambda *_: None  # type: ignore[attr-defined]
    try:
        parser = get_args_parser()
    finally:
        if check:
            argparse._ActionsContainer._check_help = check  # type: ignore[attr-defined]
    parser.prog = "tandem"
    for action in parser._actions:
        if isinstance(action, argparse._VersionAction):
            action.version = f"tandem {__version__}"
            action.help = "Show Tandem's version and exit"
    return parser


def _check_options(options: argparse.Namespace, subcommands: Sequence[str]) -> None:
    modes = [options.run, options.multirun, options.cfg, options.info, options.shell_completion]
    if sum(map(bool, modes)) > 1:
        raise TandemError("Give only one of --run, --multirun, --cfg, --info and --shell-completion.")
    if options.resolve and not (options.cfg or options.help):
        raise TandemError("--resolve changes what --cfg prints. Write --cfg job --resolve.")
    for word in options.overrides:
        if word in subcommands:
            raise TandemError(f"{word} is a command, and comes first: tandem {word} ...")
        if "=" not in word and not word.startswith("~"):
            raise TandemError(
                f"'{word}' is neither a command nor KEY=VALUE. {did_you_mean(word, subcommands)}"
                "`tandem --help` lists the commands."
            )


def _make_paths_absolute(variables: Sequence[str]) -> None:
    for variable in variables:
        if value := os.environ.get(variable):
            paths = value.split(os.pathsep) if variable.endswith("PATH") else [value]
            os.environ[variable] = os.pathsep.join(os.path.abspath(os.path.expanduser(path)) for path in paths)
