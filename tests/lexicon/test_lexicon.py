import pytest

from tandem.errors import TandemError
from tandem.lexicon.dictionary import has_whole_number_probabilities, made_up_entries, read_entries, tags_decide
from tandem.lexicon.lexicon import UNKNOWN, Lexicon

TEXT = ";;; a comment\nCAFÉ\tk a f e\nA  ah # weak\n\nA(2) ey\nA ey\n<UNK> spn\nNA 1 2\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_variants_comments_and_encodings(tmp_path, encoding, newline):
    (tmp_path / "words").write_bytes(TEXT.replace("É", "E\u0301").replace("\n", newline).encode(encoding))
    lexicon = Lexicon.of(read_entries(tmp_path / "words"))
    spelt = {
        word: [" ".join(lexicon.phones[phone] for phone in variant) for variant in lexicon.pronunciations[number]]
        for word, number in lexicon.numbers.items()
    }
    assert spelt == {"A": ["ah", "ey"], "CAFÉ": ["k a f e"], "NA": ["1 2"]}
    assert lexicon.encode(["MISSING"]) == [UNKNOWN]


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"A ah\nB\n", "line 2: 'B' has no phones"), ("A a\nÉ e".encode("cp1252"), "line 2.*UTF-8"), (b"", "no pronunc")],
)
def test_bad_lexicons(tmp_path, content, message):
    (tmp_path / "words").write_bytes(content)
    with pytest.raises(TandemError, match=f"words.*{message}"):
        read_entries(tmp_path / "words")


@pytest.mark.parametrize(
    "text",
    [
        "NA N AA\nnull N AH L\nnull N UH L\n#HASH HH AA L\nha HH AA\n",
        "# made by hand\n#todo more words\n"
        "NA\tN AA1\r\nnull(1)\tN AH0 L # weak\nnull(2)\tN UH2 L\n#HASH\tHH AA1 L\nha\tHH AA0",
        "NA 1 N AA\nnull 0.8 N AH L\nnull 2e-1 N UH L\n#HASH 1.0 HH AA L\nha 1 HH AA",
        "NA\t0.99\t0.1\t1.0\t1.2\tN AA\nnull\tN AH L\nnull\t0.5\t0.1\t1.0\t1.0\tN UH L\n#HASH\tHH AA L\nha\tHH AA",
    ],
)
def test_lexicons_in_other_tools_forms_equal_the_plain_one(tmp_path, text):
    (tmp_path / "words").write_text(text)
    variants = {"NA": ["N AA"], "null": ["N AH L", "N UH L"], "#HASH": ["HH AA L"], "ha": ["HH AA"]}
    assert read_entries(tmp_path / "words") == {word: [own.split() for own in variants[word]] for word in variants}


@pytest.mark.parametrize("text", ["a 1 2\nb 1 17 3", "a 1\nb 0 1", "Öl 2 l\nan a n", "好 h ao3\n包 b ao1"])
def test_numbers_and_tones_that_are_phones_stay(tmp_path, text):
    (tmp_path / "words").write_text(text, "utf-8")
    assert read_entries(tmp_path / "words") == {line.split()[0]: [line.split()[1:]] for line in text.split("\n")}


def test_a_probability_is_not_taken_for_a_words_only_phone(tmp_path):
    (tmp_path / "words").write_text("a 1 AH\nb 1\n")
    with pytest.raises(TandemError, match="line 2: 'b' has no phones"):
        read_entries(tmp_path / "words")


def test_letter_case_matters_only_where_the_lexicon_tells_words_apart():
    lexicon = Lexicon.of({"US": [["u", "s"]], "us": [["a", "s"]], "STRASSE": [["s"]]})
    assert lexicon.decode(lexicon.encode(["US", "us", "Us", "straße", "x"])) == ["US", "us", "us", "STRASSE", "<unk>"]


def test_without_a_lexicon_cmudict_serves_english_and_spelling_the_rest():
    english = made_up_entries(["The", "the", "the", "cat", "sat", "zzyzxq"], ["DOG"], "auto")
    assert (english[1], sorted(english[0]), english[0]["cat"]) == (
        "cmudict",
        ["DOG", "cat", "sat", "the"],
        [["K", "AE", "T"]],
    )
    assert made_up_entries(["Żółw", "the"], [], "auto") == ({"Żółw": [list("żółw")], "the": [list("the")]}, "spelling")


@pytest.mark.parametrize("numbers", ["1\t0.1\t1.0\t1.0", "1", "0.5\t0\t1\t1", "1 1 1 1"])
def test_a_probability_written_as_a_whole_number_beside_lines_with_none(tmp_path, numbers):
    (tmp_path / "words").write_text(f"thirty\t{numbers}\tTH ER T IY\nthree\tTH R IY\n")
    assert read_entries(tmp_path / "words") == {"thirty": [["TH", "ER", "T", "IY"]], "three": [["TH", "R", "IY"]]}
    assert has_whole_number_probabilities(tmp_path / "words")
    (tmp_path / "words").write_text("thirty 1 TH ER T IY\nthree 0.5 TH R IY\n")
    assert not has_whole_number_probabilities(tmp_path / "words")


def test_tags_do_not_count_against_cmudict():
    spoken = ["[noise]", "the", "<door_opens>", "cat"]
    assert (made_up_entries(spoken, [], "auto")[1], tags_decide(spoken)) == ("cmudict", True)
    assert not tags_decide(["[noise]", *["the"] * 9])


def test_a_fall_from_cmudict_to_spelling_is_explained(caplog):
    assert made_up_entries(["0.5", "2.5", "the", "cat"], [], "auto")[1] == "spelling"
    assert "CMUdict lacks 2 of 4 training words, too many for it to be the lexicon: 0.5, 2.5" in caplog.text
