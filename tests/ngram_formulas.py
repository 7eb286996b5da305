"""Back-off models as dictionaries, computed straight from their definitions."""

import math
from collections import Counter


def as_mapping(table):
    """Each n-gram's log-probability and back-off weight."""
    mapping = {}
    for entry in range(1, len(table.word)):
        back_off = table.back_off[entry] if entry < len(table.back_off) else 0
        mapping[tuple(table.words[number] for number in table.ngram(entry))] = (
            float(table.score[entry]),
            float(back_off),
        )
    return mapping


def word_score(ngrams, history, word):
    if (*history, word) in ngrams:
        return ngrams[(*history, word)][0]
    return ngrams.get(history, (0, 0))[1] + word_score(ngrams, history[1:], word)


def sentence_score(ngrams, words):
    text = ("<s>", *words, "</s>")
    return sum(word_score(ngrams, text[:end], text[end]) for end in range(1, len(text)))


def write_arpa(path, ngrams):
    orders = Counter(map(len, ngrams))
    lines = ["\\data\\", *(f"ngram {order}={orders[order]}" for order in sorted(orders))]
    for order in sorted(orders):
        lines.append(f"\\{order}-grams:")
        for ngram, (score, back_off) in ngrams.items():
            if len(ngram) == order:
                lines.append(f"{score / math.log(10):.7f}\t{' '.join(ngram)}\t{back_off / math.log(10):.7f}")
    path.write_text("\n".join([*lines, "\\end\\\n"]))
    return path


def modified_kneser_ney(sentences, vocabulary, order):
    """The function P(word | history) of Chen and Goodman 1998, section 3."""
    texts = [("<s>", *sentence, "</s>") for sentence in sentences]
    occurrences = Counter(
        text[start : start + length]
        for text in texts
        for length in range(1, order + 1)
        for start in range(len(text) - length + 1)
    )
    predecessors = Counter(ngram[1:] for ngram in occurrences)
    counts = {
        ngram: count if len(ngram) == order or ngram[0] == "<s>" else predecessors[ngram]
        for ngram, count in occurrences.items()
        if ngram != ("<s>",)
    }
    discounts = {}
    for length in range(1, order + 1):
        n = Counter(count for ngram, count in counts.items() if len(ngram) == length)
        y = n[1] / (n[1] + 2 * n[2])
        discounts[length] = [0, 1 - 2 * y * n[2] / n[1], 2 - 3 * y * n[3] / n[2], 3 - 4 * y * n[4] / n[3]]
    words = [*vocabulary, "</s>"]

    def probability(history, word):
        history = history[max(len(history) - order + 1, 0) :]
        lower = probability(history[1:], word) if history else 1 / len(words)
        following = {other: counts.get((*history, other), 0) for other in words}
        total = sum(following.values())
        if not total:
            return lower
        taken = {other: discounts[len(history) + 1][min(count, 3)] for other, count in following.items()}
        return (following[word] - taken[word] + sum(taken.values()) * lower) / total

    return probability
