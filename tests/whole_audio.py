"""For tests of corpus readers, whose ramps and constants the speech detector would cut out."""

from tandem.corpora.cuts import load_cut


def whole_audio(dataset, rate):
    """Each utterance's samples as its reader found them."""
    return [load_cut(cut, rate) for cut in dataset.cuts()]
