"""The phones, topology, questions and lexicon transducers that ``kaldi_recipe.py`` needs, as text files.

Phones are marked by their position in the word. Silence may follow any word, and unknown words are one noise phone.
"""

import math
from collections import Counter

SILENCE = "<sil>"
NOISE = "<noise>"
UNKNOWN = "<unk>"
POSITIONS = ("_B", "_E", "_I", "_S")
BACKOFF = "#0"
PAUSE_COST = math.log(2)  # a pause is as likely as none

SPEECH_ARCS = [{state: 0.75, state + 1: 0.25} for state in range(3)]
SILENCE_ARCS = [
    dict.fromkeys((0, 1, 2, 3), 0.25),
    *[dict.fromkeys((1, 2, 3, 4), 0.25)] * 3,
    {4: 0.75, 5: 0.25},
]


def write_language(lexicon_file, folder):
    """Write the files into ``folder``. Returns the number of each word, and those of the silent phones."""
    entries = [line.split() for line in lexicon_file.read_text("utf-8").splitlines()]
    bases = sorted({phone for _, *phones in entries for phone in phones})
    pronunciations = [(UNKNOWN, (NOISE,)), *((word, with_positions(phones)) for word, *phones in entries)]
    silent = [SILENCE, NOISE]
    groups = [[SILENCE], [NOISE], *([base + position for position in POSITIONS] for base in bases)]
    phones = [phone for group in groups for phone in group]
    marked, most_homophones = with_marks(pronunciations)
    marks = [f"#{number}" for number in range(most_homophones + 2)]  # the last one follows a pause
    phone_numbers = numbered(["<eps>", *phones, *marks])
    word_numbers = numbered(["<eps>", *sorted({word for word, _ in pronunciations}), BACKOFF, "<s>", "</s>"])

    def numbers(names):
        return " ".join(str(phone_numbers[name]) for name in names)

    by_position = [[base + position for base in bases] for position in POSITIONS]
    files = {
        "phones.txt": [f"{phone} {number}" for phone, number in phone_numbers.items()],
        "words.txt": [f"{word} {number}" for word, number in word_numbers.items()],
        "disambig.int": [numbers([mark]) for mark in marks],
        "sets.int": [numbers(group) for group in groups],
        "roots.int": [f"shared split {numbers(group)}" for group in groups],
        "extra_questions.int": [numbers(question) for question in (silent, *by_position)],
        "topo": [
            "<Topology>",
            *topology_entry(numbers(phones[len(silent) :]), SPEECH_ARCS),
            *topology_entry(numbers(silent), SILENCE_ARCS),
            "</Topology>",
        ],
        "L.txt": transducer(pronunciations, pause=[SILENCE]),
        "L_disambig.txt": [*transducer(marked, pause=[SILENCE, marks[-1]]), f"1 1 {BACKOFF} {BACKOFF}"],
    }
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n", "utf-8")
    return word_numbers, [phone_numbers[phone] for phone in silent]


def numbered(names):
    return {name: number for number, name in enumerate(names)}


def with_positions(phones):
    if len(phones) == 1:
        return (phones[0] + "_S",)
    return (phones[0] + "_B", *(phone + "_I" for phone in phones[1:-1]), phones[-1] + "_E")


def with_marks(pronunciations):
    """Each homophone gets a mark of its own at its end. Also returns the largest number of words that sound alike."""
    counts = Counter(phones for _, phones in pronunciations)
    seen = Counter()
    marked = []
    for word, phones in pronunciations:
        seen[phones] += 1
        marked.append((word, (*phones, f"#{seen[phones]}") if counts[phones] > 1 else phones))
    return marked, max(counts.values())


def topology_entry(phones, arcs):
    yield f"<TopologyEntry> <ForPhones> {phones} </ForPhones>"
    for state, targets in enumerate(arcs):
        transitions = " ".join(f"<Transition> {target} {probability}" for target, probability in targets.items())
        yield f"<State> {state} <PdfClass> {state} {transitions} </State>"
    yield f"<State> {len(arcs)} </State> </TopologyEntry>"


def transducer(pronunciations, pause):
    """The lines of L in OpenFst's text form. Words begin at the state 1, and end there or at 2, before a ``pause``."""
    lines = [f"0 1 <eps> <eps> {PAUSE_COST}", f"0 2 <eps> <eps> {PAUSE_COST}"]
    next_state = 3

    def add_path(state, phones, word, ends):
        nonlocal next_state
        for phone in phones[:-1]:
            lines.append(f"{state} {next_state} {phone} {word}")
            state = next_state
            next_state += 1
            word = "<eps>"
        lines.extend(f"{state} {end} {phones[-1]} {word} {cost}" for end, cost in ends.items())

    add_path(2, pause, "<eps>", ends={1: 0})
    for word, phones in pronunciations:
        add_path(1, phones, word, ends={1: PAUSE_COST, 2: PAUSE_COST})
    return [*lines, "1"]
