"""N-gram tables: their size, estimation, pruning and use in rescoring, against the formulas."""

import math
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from ngram_formulas import as_mapping, modified_kneser_ney, sentence_score, word_score, write_arpa

from tandem.errors import TandemError
from tandem.evaluation.perplexity import perplexity
from tandem.formats import archive
from tandem.lexicon.lexicon import Lexicon
from tandem.lm.language_model import LanguageModel
from tandem.lm.texts import Numbering, read_sentences, unknown_words
from tandem.lm.whole_model import WholeModel
from tandem.ngrams import NgramTable, estimate, read_arpa
from tandem.ngrams.kneser_ney import estimate_mixture, mixture_weight, modified_discounts
from tandem.ngrams.pruning import pruned, relative_entropies

WORDS = [f"W{number}" for number in range(150)]
LEXICON = Lexicon.of({word: [["a"]] for word in WORDS})


def sentences(seed, count, words=WORDS):
    """Words by Zipf's law, of which half follow from the word before."""
    random = np.random.default_rng(seed)
    weights = 1 / np.arange(1, len(words) + 1) ** 1.3
    text = []
    for _ in range(count):
        numbers = random.choice(len(words), random.integers(1, 9), p=weights / weights.sum())
        for place in np.flatnonzero(random.random(len(numbers) - 1) < 0.5):
            numbers[place + 1] = (3 * numbers[place] + 1) % len(words)
        text.append([words[number] for number in numbers])
    return text


def contexts(text):
    return [(("<s>", *words[:end]), (*words, "</s>")[end]) for words in text for end in range(len(words) + 1)]


def assert_sums_to_one(table):
    ngrams = as_mapping(table)
    for history in list(ngrams)[::17]:
        total = sum(math.exp(word_score(ngrams, history, word)) for word in table.words[1:])
        assert total == pytest.approx(1, abs=1e-4)


@pytest.fixture(scope="module")
def table():
    return estimate(sentences(0, 300), WORDS, 4, modified_discounts)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_estimation_equals_chen_and_goodmans_formula(order):
    model = estimate(sentences(0, 300), WORDS, order, modified_discounts)
    probability = modified_kneser_ney(sentences(0, 300), WORDS, order)
    held_out = sentences(1, 30)
    scores = model.log_probabilities(model.tokens(held_out))
    expected = [math.log(probability(history, word)) for history, word in contexts(held_out)]
    assert scores[~np.isnan(scores)] == pytest.approx(expected, abs=1e-4)


def test_a_mixture_interpolates_its_texts_with_the_weight_that_suits_held_out_text(table):
    first = sentences(0, 300)
    second = sentences(2, 300, WORDS[::-1])
    held_out = sentences(3, 80) + sentences(4, 20, WORDS[::-1])
    mixture, weight = estimate_mixture(table.words, *map(table.tokens, (first, second, held_out)), 3)
    assert weight == pytest.approx(0.2, abs=0.08)
    models = [modified_kneser_ney(text, WORDS, 3) for text in (first, second)]
    for (*history, word), (score, _) in list(as_mapping(mixture).items())[1::13]:
        probabilities = [model(tuple(history), word) for model in models]
        assert score == pytest.approx(math.log(np.dot([1 - weight, weight], probabilities)), abs=1e-4)
    assert_sums_to_one(mixture)


def test_the_mixture_weight_maximises_the_likelihood():
    first, second = np.log(np.random.default_rng(0).random((2, 200)) ** [[2], [3]])
    grid = np.linspace(0, 1, 1001)
    likelihoods = np.log(np.outer(1 - grid, np.exp(first)) + np.outer(grid, np.exp(second))).sum(1)
    assert mixture_weight(first, second) == pytest.approx(grid[likelihoods.argmax()], abs=0.005)


def test_an_ngrams_loss_is_the_relative_entropy_of_dropping_it(table):
    ngrams = as_mapping(table)
    losses = dict(zip(ngrams, relative_entropies(table)[1:]))
    for dropped in [ngram for ngram in ngrams if len(ngram) > 1][::97]:
        history = dropped[:-1]
        before = np.exp([word_score(ngrams, history, word) for word in table.words[1:]])
        lower = np.exp([word_score(ngrams, history[1:], word) for word in table.words[1:]])
        listed = np.array([(*history, word) in ngrams.keys() - {dropped} for word in table.words[1:]])
        after = np.where(listed, before, lower * before[~listed].sum() / lower[~listed].sum())
        steps = [word_score(ngrams, history[:end], history[end]) for end in range(len(history))]
        if history[0] == "<s>":
            steps[0] = ngrams["</s>",][0]
        expected = math.exp(sum(steps)) * np.sum(before * np.log(before / after))
        assert losses[dropped] == pytest.approx(expected, rel=0.01, abs=1e-8)


def test_pruning_keeps_the_size_the_probabilities_and_their_sums(table):
    whole = as_mapping(table)
    perplexities = []
    for size in (1, 300, 1000, table.size):
        smaller = pruned(table, size)
        assert 0.95 * size <= smaller.size <= max(size, len(table.words))
        assert all(score == whole[ngram][0] for ngram, (score, _) in as_mapping(smaller).items())
        assert_sums_to_one(smaller)
        perplexities.append(perplexity(WholeModel.of(smaller, LEXICON), LEXICON, sentences(0, 300))["perplexity"])
    assert perplexities == sorted(set(perplexities), reverse=True)


@pytest.mark.parametrize("seed", range(3))
def test_a_shuffled_file_with_gaps_scores_as_the_back_off_formula(table, tmp_path, seed):
    random = np.random.default_rng(seed)
    rows = list(as_mapping(table).items())
    shuffled = (rows[index] for index in random.permutation(len(rows)))
    ngrams = {ngram: values for ngram, values in shuffled if len(ngram) == 1 or random.random() < 0.7}
    read = read_arpa(write_arpa(tmp_path / "lm.arpa", ngrams))
    text = sentences(0, 60) + sentences(5, 60)
    expected = [sentence_score(ngrams, words) for words in text]
    for model in (WholeModel.of(read, LEXICON), LanguageModel.of(read, LEXICON)):
        assert [model.score(LEXICON.encode(words)) for words in text] == pytest.approx(expected, abs=1e-3)


def test_both_kinds_of_model_take_other_words_alike(table):
    entries = {word: [["a"]] for word in [*WORDS[1:], "NEW"]}
    lexicon = LEXICON.with_entries(entries)
    text = [lexicon.encode("NEW" if word == WORDS[0] else word for word in words) for words in sentences(6, 50)]
    scores = []
    for model in (WholeModel.of(table, LEXICON), LanguageModel.of(table, LEXICON)):
        changed = model.renumbered(LEXICON, lexicon).with_words(lexicon.encode(["NEW"]), -4.0)
        assert changed.vocabulary() == set(lexicon.numbers.values())
        scores.append(list(map(changed.score, text)))
    assert scores[0] == pytest.approx(scores[1], abs=1e-3)


def test_a_table_is_read_in_little_memory_and_then_mapped(tmp_path):
    ngrams = as_mapping(estimate(sentences(7, 4000), WORDS, 4))
    path = write_arpa(tmp_path / "lm.arpa", ngrams)
    tracemalloc.start()
    table = read_arpa(path)
    reading = tracemalloc.get_traced_memory()[1]
    archive.save(table, tmp_path / "saved")
    tracemalloc.clear_traces()
    loaded = archive.load(tmp_path / "saved")
    loading = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert reading < 80 * table.size
    assert loading < 3 * table.size
    assert (tmp_path / "saved" / archive.TENSORS).stat().st_size <= 16 * table.size
    assert archive.digest(loaded) == archive.digest(table)


def test_perplexity_leaves_out_unknown_words():
    half = (math.log(0.5), 0.0)
    table = NgramTable.from_mapping({("W0",): half, ("</s>",): half, ("<s>", "W0"): (math.log(1 / 16), 0.0)})
    for model in (WholeModel.of(table, LEXICON), LanguageModel.of(table, LEXICON)):
        assert perplexity(model, LEXICON, [["W0", "W1", "W0", "OTHER"]]) == {"perplexity": 4.0, "unknown_words": 50.0}


def test_text_is_taken_in_the_lexicons_case_and_without_punctuation(tmp_path):
    lexicon = Lexicon.of({word: [["a"]] for word in ("IT'S", "WELL", "KNOWN")})
    (tmp_path / "text").write_text("<s> “It\u2019s well-known,” Zoë. </s>\r\n\r\n* * *\r\nzoë <unk>", "utf-8")
    text = list(read_sentences(tmp_path / "text"))
    assert unknown_words(Counter(word for words in text for word in words), lexicon) == {"ZOË": 2}
    numbering = Numbering(lexicon)
    written = " ".join(numbering.words[number] for number in numbering.text(text))
    assert written == "<s> IT'S WELL KNOWN <unk> </s> <s> <unk> <unk> </s>"


@pytest.mark.parametrize(("content", "message"), [("\n", "is empty"), ("\\data\\\nngram 1=1", "is an ARPA file")])
def test_what_is_no_text_is_refused(tmp_path, content, message):
    (tmp_path / "text").write_text(content)
    with pytest.raises(TandemError, match=f"text.*{message}"):
        list(read_sentences(tmp_path / "text"))
