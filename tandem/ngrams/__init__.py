"""Back-off n-gram models as compact tables: reading, writing, estimating, pruning and querying them."""

from tandem.ngrams.arpa import declared_size, read_arpa
from tandem.ngrams.arpa_writing import write_arpa
from tandem.ngrams.kneser_ney import estimate
from tandem.ngrams.table import END, NEVER, START, NgramTable

__all__ = ["END", "NEVER", "START", "NgramTable", "declared_size", "estimate", "read_arpa", "write_arpa"]
