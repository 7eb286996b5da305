"""``tandem export``."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from tandem.cli.options import MODEL_HELP, add_overwrite_option, add_plugin_option, load_plugins
from tandem.errors import TandemError
from tandem.export.output_folder import OutputFolder

if TYPE_CHECKING:
    from tandem.models.gmm import Gmm
    from tandem.recognizer.recognizer import Recognizer

log = logging.getLogger(__name__)


def export(arguments: list[str]) -> None:
    description = "Write a GMM system for Kaldi: final.mdl, tree, the matrices of its features, and lang/."
    parser = argparse.ArgumentParser("tandem export", description=description)
    parser.add_argument("model", help=MODEL_HELP)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    add_overwrite_option(parser)
    add_plugin_option(parser)
    options = parser.parse_args(arguments)
    logging.basicConfig(format="tandem: %(message)s")
    from tandem.models.gmm import Gmm
    from tandem.recognizer.recognizer import Recognizer

    load_plugins(options.plugin)
    recognizer = Recognizer.load(options.model)
    gmm = recognizer.model
    if type(gmm) is not Gmm:  # a subclass may score in its own way
        raise TandemError(
            f"{options.model}: its acoustic model is of the kind {type(gmm).__name__}, and only a Gmm can be written "
            "for Kaldi. Train a system with model=gmm, such as lda_stc, sat or tandem."
        )
    output = OutputFolder(options.output, kind="kaldi", overwrite=options.overwrite)
    with output.writing() as folder:
        _write_model(recognizer, gmm, folder)
        _write_language(recognizer, folder)
    print(f"Kaldi's model is in {options.output}")


def _write_model(recognizer: "Recognizer", gmm: "Gmm", folder: Path) -> None:
    from tandem.export.kaldi_features import feature_files, matrix_bytes, without_fmllr
    from tandem.export.kaldi_model import mllt, model_bytes, tree_text

    files = feature_files(recognizer.stream, mllt(gmm))
    if not files:
        log.warning(
            "Kaldi cannot compute this system's features. Write them with `tandem extract`, and pass them through "
            "`transform-feats mllt.mat`."
        )
    elif without_fmllr(recognizer.stream) is not recognizer.stream:
        log.warning("The model was trained on adapted features. Use it with fMLLR, as decode_fmllr.sh does.")
    files["final.mdl"] = model_bytes(gmm, recognizer.hmm)
    files["tree"] = tree_text(recognizer.hmm.tree).encode()
    files["mllt.mat"] = matrix_bytes(mllt(gmm))
    for name, content in files.items():
        (folder / name).write_bytes(content)


def _write_language(recognizer: "Recognizer", folder: Path) -> None:
    from tandem.export.kaldi_lang import write_lang

    has_words = recognizer.has_words and not recognizer.pieces
    if not has_words:
        log.warning("The model has no language model of whole words, so lang/ has no G.fst. Make one with arpa2fst.")
    write_lang(folder / "lang", recognizer.lexicon, recognizer.hmm, recognizer.graph_lm if has_words else None)
    (folder / "phones.txt").write_bytes((folder / "lang/phones.txt").read_bytes())
