"""``tandem lm``."""

import argparse
import glob
import logging
from pathlib import Path

from tandem.cli.options import MODEL_HELP, add_overwrite_option, add_plugin_option, load_plugins


def lm(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser("tandem lm", description="Write a model's n-gram language model as an ARPA file.")
    parser.add_argument("model", help=MODEL_HELP)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="gzipped if it ends in .gz")
    parser.add_argument("--graph", action="store_true", help="the graph's model, even if a larger one rescores")
    add_overwrite_option(parser)
    add_plugin_option(parser)
    options = parser.parse_args(arguments)
    logging.basicConfig(format="tandem: %(message)s")
    from tandem.export.output_folder import OutputFolder
    from tandem.recognizer.recognizer import Recognizer

    name = options.output.name
    output = OutputFolder(options.output.parent, kind=f"arpa {name}", overwrite=options.overwrite)
    if name in ("", ".."):
        parser.error("-o takes the name of a file, such as lm.arpa")
    output.check([glob.escape(name)])
    load_plugins(options.plugin)
    recognizer = Recognizer.load(options.model)
    with output.writing() as folder:
        recognizer.write_arpa(folder / name, graph=options.graph)
    print(f"The language model is in {options.output}")
