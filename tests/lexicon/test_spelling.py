import pytest
from hypothesis import given
from hypothesis import strategies as st

from tandem.errors import TandemError, all_at_once
from tandem.formats import archive
from tandem.lexicon.dictionary import letter_case_of
from tandem.lexicon.lexicon import Lexicon
from tandem.lexicon.marks import marks_as_letters
from tandem.lexicon.pronouncing import pronounced_alike, spelling_of
from tandem.lexicon.spelling import Spelling, read_rules
from tandem.lexicon.traits import families, traits
from tandem.lm.markup import without_markup
from tandem.lm.texts import plain_words
from tandem.steps.language import Dictionary
from tandem.steps.own_corpora import Folder
from tandem.transcripts.words import transcript_words


def spelt(root, text, **fields):
    """The words of a corpus with the one transcript `text`, and its lexicon."""
    (root / "a.wav").touch()
    (root / "a.txt").write_text(text, "utf-8")
    corpus = Folder(root=root, **fields)
    words = corpus.listing(None)["train"][0].text.split()
    return words, Dictionary(corpus=corpus).lexicon(None, words)


def phones_of(lexicon):
    return {word: " ".join(variants[0]) for word, variants in lexicon.entries().items()}


@pytest.mark.parametrize(
    ("word", "units"),
    [
        ("Ẹ\u0300kọ\u0301", "ẹ\u0300 k ọ\u0301"),
        ("t\u0361sʰa\u02d0", "t\u0361sʰ a\u02d0"),
        ("안녕", "\u1161 \u11ab \u1102 \u1167 \u11bc"),
        ("ሰላም", "s a l aa m e"),
        ("አለ", "\u0294 a l a"),
        ("ᏣᎳᎩ", "ts a l a g i"),
        ("ᐃᓄᒃ", "i n o k"),
        ("がん", "g a n"),
        ("അവന്\u200d", "അ വ ൻ"),
        ("അഞ്ചു\u200c", "അ ഞ് ച ു"),
        ("ไม่", "ม่ ไ"),
        ("مُدَّ", "م \u064f د \u064e\u0651"),
        ("Straße", "s t r a s s e"),
        ("well-known,", "w e l l k n o w n"),
    ],
)
def test_letters_as_their_readers_see_them(word, units):
    assert Spelling.of([word]).phones(word) == units.split()


@given(st.text(st.sampled_from("ang'İß:-\u0301\u0361\u200dเ안ሰക\u0d4d7\n"), max_size=8))
def test_the_parts_of_any_word_join_to_it(word):
    parts = Spelling(rules={"ng": ["ŋ"], "a#": []}, marks="':").parts(word)
    assert "".join(part.text for part in parts) == word
    assert all(phone and not phone.isspace() for part in parts for phone in part.phones)


def test_tags_numbers_and_foreign_words_have_no_units_unless_the_corpus_writes_so():
    spelling = Spelling.of(["слово"] * 100 + ["1984", "ok", "[UNK]"])
    assert [spelling.phones(word) for word in ("1984", "ok", "[UNK]", "в5")] == [[]] * 4
    assert Spelling.of(["1", "2", "t7a"]).phones("t7a") == ["t", "7", "a"]


def test_a_users_rules(tmp_path, caplog):
    (tmp_path / "rules").write_text("# digraphs\nch\nng ŋ\nx k s  # two\naa\n#h -\n' \u0294\nzz\n", "utf-8")
    lexicon = spelt(tmp_path, "Changx hahaá 'an", spelling=tmp_path / "rules")[1]
    assert phones_of(lexicon) == {"Changx": "ch a ŋ k s", "hahaá": "a h aá", "'an": "\u0294 a n"}
    assert "no training word has the letters of these rules: zz" in caplog.text
    archive.save(lexicon, tmp_path / "model")
    (tmp_path / "rules").unlink()
    new = pronounced_alike(["hángaa", "qa"], archive.load(tmp_path / "model"))
    assert new == {"hángaa": [["a", "ŋ", "aá"]]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a#b x", "line 1: # is"),
        ("x -> k s", "only spaces"),
        ("h - x", "silent"),
        ("a\na b", "line 2"),
        ("# a", "no r"),
    ],
)
def test_bad_rules(tmp_path, text, message):
    (tmp_path / "rules").write_text(text)
    with pytest.raises(TandemError, match=message), all_at_once():
        read_rules(tmp_path / "rules")


def test_glottal_stops_clicks_and_length_marks_are_letters(tmp_path, caplog):
    caplog.set_level("INFO")
    words, lexicon = spelt(tmp_path, "\u2018ua ua ta: k'on, kon !nu ta: nu!")
    assert words == ["'ua", "ua", "ta:", "k'on", "kon", "!nu", "ta:", "nu"]
    assert [phones_of(lexicon)[word] for word in ("'ua", "ta:", "k'on", "!nu")] == ["' u a", "t a:", "k ' o n", "! n u"]
    assert "units, with their counts in training: u 4, n 4, " in caplog.text
    assert transcript_words("'ko, !ta:!", lexicon.knows, marks=lexicon.marks) == ["'ko", "!ta:"]
    assert plain_words("('ko),", lexicon.knows, lexicon.marks) == ["'ko"]


def test_punctuation_is_not_taken_for_letters(tmp_path, caplog):
    assert marks_as_letters(["Pay nirka: 'mana kani', shamuy! Imatak?"]) == ""
    assert spelt(tmp_path, "Pay nirka: shamuy")[0] == ["Pay", "nirka", "shamuy"]
    assert "taken off words as punctuation: : 1 times, as in nirka:" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("கி,சி!தி\u060cபி", "கி சி தி பி"),
        ("五六(一五八四二)", "五 六 一 五 八 四 二"),
        ("ሰላም፡ለዓለም።", "ሰላም ለዓለም"),
        ("བོད་སྐད།", "བོད སྐད"),
    ],
)
def test_marks_that_divide_words(tmp_path, text, words):
    assert spelt(tmp_path, text)[0] == words.split()


def test_letter_case_can_be_a_letter(tmp_path, caplog):
    text = "Hb hb SAr sAr Drb"
    lexicon = spelt(tmp_path, text)[1]
    assert (phones_of(lexicon)["SAr"], len(lexicon.numbers), lexicon.case) == ("S A r", 5, "keep")
    assert not lexicon.with_entries(lexicon.entries()).knows("drb")
    assert len(spelt(tmp_path, text, case="fold")[1].numbers) == 3
    assert letter_case_of({"Hb": [["a"]], "hb": [["b"]], "sAr": [["c"]]}) == "keep"
    assert letter_case_of({"US": [["a"]], "us": [["b"]]}) is None
    assert "scoring counts them as the same: US/us" in caplog.text


def test_the_turkish_i_and_the_sharp_s(tmp_path):
    lexicon = Lexicon.of({word: [["a"]] for word in ("iki", "\u0131l\u0131k", "ilik", "masse", "maße", "SIX")})
    found = lexicon.decode(lexicon.encode(["İki", "ILIK", "İLİK", "Masse", "Maße", "six"]))
    assert found == ["iki", "\u0131l\u0131k", "ilik", "masse", "maße", "SIX"]
    assert len(spelt(tmp_path, "Iş\u0131k \u0131ş\u0131k İki iki")[1].numbers) == 2


def test_an_okina_typed_as_a_quotation_mark():
    assert transcript_words("\u2018au au", {"\u02bbau", "au"}.__contains__) == ["\u02bbau", "au"]


def test_plain_words_record_no_rules_and_a_released_model_keeps_its_own(tmp_path):
    assert spelt(tmp_path, "kay wasi")[1].spelling_rules is None
    released = Lexicon.of({"안녕": [["안", "녕"]]})
    assert pronounced_alike(["녕안"], released) == {"녕안": [["녕", "안"]]}
    assert spelling_of(Lexicon.of({"cat": [["K", "AE", "T"]]})) is None


def test_phones_of_one_base():
    assert traits("ẹ\u0301") == ("e", "\u0301", {"\u0323"})
    assert families(["<sil>", "ao1", "ao3", "i3", "n", "a\u02d0", "a", "ക", "ക്"]) == [[1, 2], [5, 6], [7, 8]]
    assert families(["p1", "p2", "AA", "AH"]) == []


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ('&lt;templatestyles src="Reflist/styles.css" /&gt;a&lt;br&gt;b &amp; c', "a b & c"),
        ("== [[India|Bharat]]'s [[flag]] ==[1] {{cite}} [[Category:x]] http://a.example/b", "Bharat's flag"),
        ("<unk> [noise] 1 < 2 R&D", "<unk> [noise] 1 < 2 R&D"),
    ],
)
def test_markup_is_taken_out_of_text(line, text):
    assert without_markup(line).split() == text.split()


def test_text_without_spaces_is_divided_by_the_lexicon():
    assert plain_words("五六一五。", {"五六", "一", "五"}.__contains__) == ["五六", "一", "五"]
