"""Scoring sentences with a causal language model of ``transformers``.

Only JSON and weights are read, and only the library's own classes are built, so none of a model's code runs.
"""

import json
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tandem.errors import TandemError, some
from tandem.formats.archive import persistent
from tandem.formats.weights import read_weights
from tandem.lm.causal_lm_files import CausalLmFiles
from tandem.runtime.transformers_library import import_transformers, quiet, without_code

MOST_TOKENS = 512  # in one pass, which makes as many rows of logits
LENGTH_LIMITS = ("n_positions", "max_position_embeddings", "max_seq_len", "sliding_window", "window_size")
SENTENCE_END = "."
PROBE_TOLERANCE = 1e-2  # nats by which a sentence's score in a prefix tree may differ from its score alone
CAUSAL_TOLERANCE = 1e-5  # by which a later token may change the logits of an earlier one

Tokens = tuple[int, ...]


@persistent
class CausalLm:
    """Gives the log-probability of each of some sentences, in float32.

    Args:
        name: What the user calls it, for messages.
        config: The text of ``config.json``.
        tokenizer: The text of ``tokenizer.json``.
        tensors: The weights, under the names that their files give them.
    """

    def __init__(self, name: str, config: str, tokenizer: str, tensors: dict[str, Tensor]) -> None:
        self.name = name
        self.config = config
        self.tokenizer = tokenizer
        self.tensors = tensors
        self.device = torch.device("cpu")
        self._network: Any = None
        self._lock = threading.Lock()
        self._forms: dict[str, str] = {}

    @classmethod
    def read(cls, files: CausalLmFiles) -> "CausalLm":
        config = files.config.read_text("utf-8", "replace")
        tokenizer = files.tokenizer.read_text("utf-8", "replace")
        folder = Path(files.name).expanduser()
        name = folder.resolve().name if folder.is_dir() else files.name  # a model that is shared tells no paths
        return cls(name, config, tokenizer, read_weights(files.weights))

    def __call__(self, sentences: Sequence[Sequence[str]]) -> np.ndarray:
        """The natural log-probability ``[N]`` of each sentence as ``written`` puts it."""
        self.prepare()
        pieces = [self._pieces(self._encode(self.written(words))) for words in sentences]
        distinct = sorted({piece for sentence in pieces for piece in sentence})
        score = self._score_tree if self.shares_prefixes else self._score_rows
        scores: dict[Tokens, float] = {}
        for batch in self._batches(distinct):
            scores.update(zip(batch, score(batch)))
        return np.array([sum(scores[piece] for piece in sentence) for sentence in pieces])

    def written(self, words: Sequence[str]) -> str:
        """Write ``words`` as in a book, which such models have read: a capital, then lower case, and a full stop.

        A word in one letter case gets a capital if that takes fewer or commoner tokens, as for I and London.
        """
        self.prepare()
        for word in words:
            if word not in self._forms:
                forms = [word.lower(), word.capitalize()] if word.isupper() or word.islower() else [word]
                tokens = {form: self._encode(" " + form) for form in forms}
                self._forms[word] = min(forms, key=lambda form: (len(tokens[form]), sum(tokens[form])))
        text = " ".join(self._forms[word] for word in words)
        return text[:1].upper() + text[1:] + SENTENCE_END

    def prepare(self) -> None:
        """Build the network, if that has not been done, and find out how it can be run."""
        with self._lock:
            if self._network is not None:
                return
            from tokenizers import Tokenizer

            network = _build(self.name, self.config, self.tensors).to(self.device)
            config = network.config
            try:
                self._tokenizer = Tokenizer.from_str(self.tokenizer)
            except Exception as error:  # the library raises no narrower type
                raise TandemError(f"{self.name}: its tokenizer.json is damaged ({error}). Copy it again.") from None
            self._tokenizer.no_padding()
            self._tokenizer.no_truncation()
            marks = (getattr(config, name, None) for name in ("bos_token_id", "eos_token_id"))
            start = next((mark for mark in marks if mark is not None), None)
            vocabulary_size = network.get_input_embeddings().num_embeddings
            if start is None or max(np.max(start), self._tokenizer.get_vocab_size() - 1) >= vocabulary_size:
                raise TandemError(
                    f"{self.name}: has no bos_token_id or eos_token_id, or a tokenizer of another model. "
                    "Give a whole causal language model."
                )
            self._start = int(np.ravel(start)[0])
            limits = (getattr(config, name, None) for name in LENGTH_LIMITS)
            self._capacity = min([MOST_TOKENS, *(limit for limit in limits if isinstance(limit, int) and limit > 1)])
            self._network = network
            try:
                with quiet():
                    self.shares_prefixes = self._probe(vocabulary_size)
            except TandemError:
                self._network = None
                raise

    def _probe(self, vocabulary_size: int) -> bool:
        """Whether the network gives a tree of tokens the scores that it gives the tree's paths."""
        first, second, third = (vocabulary_size // part for part in (2, 3, 4))
        rows = torch.tensor([[self._start, first, second], [self._start, first, third]], device=self.device)
        prefix_logits = self._logits(input_ids=rows)[:, :2]
        if not torch.allclose(prefix_logits[0], prefix_logits[1], rtol=CAUSAL_TOLERANCE, atol=CAUSAL_TOLERANCE):
            raise TandemError(f"{self.name}: looks ahead, as BERT does. Give a causal language model, such as GPT-2.")
        batch = [(first, second, third), (first, third, second), (second, first, first)]
        try:
            return np.allclose(self._score_tree(batch), self._score_rows(batch), rtol=0, atol=PROBE_TOLERANCE)
        except (TypeError, ValueError, RuntimeError, IndexError):  # recurrent models take no such mask
            return False

    def _encode(self, text: str) -> Tokens:
        return tuple(self._tokenizer.encode(text, add_special_tokens=False).ids)

    def _pieces(self, tokens: Tokens) -> list[Tokens]:
        """A sentence that is too long for one pass is scored in pieces, each without the one before."""
        return [tokens[start : start + self._capacity] for start in range(0, len(tokens), self._capacity)]

    def _batches(self, sentences: Sequence[Tokens]) -> Iterator[list[Tokens]]:
        """Divide the sorted ``sentences`` into batches that each fit into one pass."""
        batch: list[Tokens] = []
        prefixes: set[Tokens] = set()
        for tokens in sentences:
            sentence_prefixes = {tokens[:length] for length in range(len(tokens))}
            if self.shares_prefixes:
                size = len(prefixes | sentence_prefixes)
            else:
                size = (len(batch) + 1) * max(map(len, [*batch, tokens]))
            if batch and size > self._capacity:
                yield batch
                batch = []
                prefixes = set()
            batch.append(tokens)
            prefixes |= sentence_prefixes
        if batch:
            yield batch

    def _score_tree(self, batch: Sequence[Tokens]) -> list[float]:
        """Score ``batch`` as a prefix tree: a row for each prefix, whose last token attends only to its ancestors."""
        prefixes = sorted({tokens[:length] for tokens in batch for length in range(len(tokens))})
        row_of = {prefix: index for index, prefix in enumerate(prefixes)}
        visible = np.eye(len(prefixes), dtype=bool)
        for prefix in prefixes[1:]:
            visible[row_of[prefix]] |= visible[row_of[prefix[:-1]]]
        mask = torch.zeros(visible.shape).masked_fill(torch.from_numpy(~visible), torch.finfo(torch.float32).min)
        (logits,) = self._logits(
            input_ids=torch.tensor([[prefix[-1] if prefix else self._start for prefix in prefixes]]),
            position_ids=torch.tensor([list(map(len, prefixes))]),
            attention_mask=mask[None, None],
        )
        log_normalisers = logits.logsumexp(1)
        scores = []
        for tokens in batch:
            rows = [row_of[tokens[:length]] for length in range(len(tokens))]
            scores.append(float((logits[rows, list(tokens)] - log_normalisers[rows]).sum()))
        return scores

    def _score_rows(self, batch: Sequence[Tokens]) -> list[float]:
        """Score ``batch`` with a row for each sentence. Padding follows the sentence, where no causal model sees it."""
        width = max(map(len, batch))
        rows = [[self._start, *tokens[:-1]] + [self._start] * (width - len(tokens)) for tokens in batch]
        scores = self._logits(input_ids=torch.tensor(rows)).log_softmax(2)
        return [float(row[list(range(len(tokens))), list(tokens)].sum()) for row, tokens in zip(scores, batch)]

    def _logits(self, **inputs: Tensor) -> Tensor:
        with torch.no_grad():
            inputs = {name: tensor.to(self.device) for name, tensor in inputs.items()}
            return self._network(**inputs, use_cache=False).logits.float()


def _build(name: str, config_text: str, tensors: dict[str, Tensor]) -> Any:
    """Make the ``transformers`` model that ``config_text`` describes, with ``tensors`` as its weights."""
    transformers = import_transformers(needed_by="Neural language models")
    settings = without_code(json.loads(config_text))
    model_type = settings.get("model_type")
    is_known = model_type in transformers.CONFIG_MAPPING  # a lazy mapping, whose get finds nothing
    config_class: Any = transformers.CONFIG_MAPPING[model_type] if is_known else None
    if config_class not in transformers.MODEL_FOR_CAUSAL_LM_MAPPING or "quantization_config" in settings:
        raise TandemError(
            f"{name}: is quantised, or of the type {model_type!r}, which transformers {transformers.__version__} does "
            "not know as a causal language model. Give one such as openai-community/gpt2. "
            "A model's own code is never run."
        )
    with quiet():
        try:
            model_class: Any = transformers.MODEL_FOR_CAUSAL_LM_MAPPING[config_class]
            network, report = model_class.from_pretrained(
                None, config=config_class.from_dict(settings), state_dict=dict(tensors), output_loading_info=True
            )
        except Exception as error:  # each kind of model has its own checks
            raise TandemError(f"{name}: its weights and config.json do not fit ({error}). Copy them again.") from None
    if missing := sorted(report["missing_keys"]):
        raise TandemError(f"{name}: its weights lack {some(missing, 3)}. Give a whole causal language model.")
    return network.float().eval()
