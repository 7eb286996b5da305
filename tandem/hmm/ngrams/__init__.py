"""Back-off n-gram models as compact tables: reading, estimating, pruning and querying them."""

from tandem.hmm.ngrams.arpa import declared_size, read_arpa
from tandem.hmm.ngrams.kneser_ney import estimate
from tandem.hmm.ngrams.table import END, NEVER, START, NgramTable

__all__ = ["END", "NEVER", "START", "NgramTable", "declared_size", "estimate", "read_arpa"]
