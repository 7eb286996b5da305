"""`transcribe` as subtitles, TextGrids and ELAN files."""

from xml.etree import ElementTree

import pytest
from praatio import textgrid

from tandem import Recognizer, TandemError
from tandem.cli.transcribe import transcribe
from tandem.corpora.folder import segments_beside


@pytest.mark.parametrize("form", ["srt", "vtt", "textgrid", "eaf"])
def test_a_file_beside_the_audio_reads_back_as_its_transcript(model, say, tmp_path, capsys, form):
    audio = tmp_path / "a take.wav"
    say(audio, "...cad..ab" + 15 * "." + "dbbca...")
    transcribe([model, str(audio), "--format", form, "-o", str(tmp_path)])
    segments = segments_beside(audio, None, ())
    assert [segment.text for segment in segments] == ["CAD AB", "DB BCA"]
    ends = [1.3, 3.3] if form in ("srt", "vtt") else [1.0, 3.0]  # a cue stays up for a second, or to the end
    assert [segment.start for segment in segments] == pytest.approx([0.3, 2.5], abs=0.05)
    assert [segment.end for segment in segments] == pytest.approx(ends, abs=0.05)

    (written,) = (path for path in tmp_path.glob("a take.*") if path != audio)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        transcribe([model, str(audio), "--format", form])
    assert capsys.readouterr().out == written.read_text("utf-8")
    written.write_text("corrected")
    with pytest.raises(TandemError, match="was changed after Tandem wrote it"):
        transcribe([model, str(audio), "--format", form, "-o", str(tmp_path)])


def test_the_tiers_and_the_python_call_have_the_same_times(model, timed, tmp_path):
    words = Recognizer.load(model).transcribe_words(timed)
    assert [word.text for word in words] == ["CAD", "AB"]
    assert all(0.9 < word.confidence <= 1 for word in words)
    for form in ("textgrid", "eaf"):
        transcribe([model, timed, "--format", form, "-o", str(tmp_path / "out"), "--nbest=2"])
    grid = textgrid.openTextgrid(str(tmp_path / "out/a take.TextGrid"), includeEmptyIntervals=False)
    assert grid.maxTimestamp == pytest.approx(1.2)
    assert [tuple(entry) for entry in grid.getTier("words").entries] == [(w.start, w.end, w.text) for w in words]
    document = ElementTree.parse(tmp_path / "out/a take.eaf")
    slots = {slot.get("TIME_SLOT_ID"): int(slot.get("TIME_VALUE")) / 1000 for slot in document.iter("TIME_SLOT")}
    annotations = document.find("TIER[@TIER_ID='words']").iter("ALIGNABLE_ANNOTATION")
    found = [(one[0].text, slots[one.get("TIME_SLOT_REF1")], slots[one.get("TIME_SLOT_REF2")]) for one in annotations]
    assert found == [word[:3] for word in words]
    assert document.find("HEADER/MEDIA_DESCRIPTOR").get("RELATIVE_MEDIA_URL") == "../a take.wav"
    assert (tmp_path / "out/nbest.jsonl").exists()
    with pytest.raises(TandemError, match=r"missing\.wav"):
        Recognizer.load(model).transcribe_words("missing.wav")


def test_the_segments_of_a_recording_share_its_file_and_keep_their_speakers(model, say, tmp_path):
    folder = tmp_path / "data/test"
    say(folder / "talk.wav", "..cad....ab..")
    files = {"wav.scp": "talk talk.wav", "segments": "u1 talk 0 0.7\nu2 talk 0.7 1.3", "text": "u1 CAD\nu2 AB"}
    for name, text in (files | {"utt2spk": "u1 bob\nu2 ann"}).items():
        (folder / name).write_text(text)
    for form in ("vtt", "textgrid"):
        transcribe([model, "data=kaldi", f"data.root={folder.parent}", "--format", form, "-o", str(tmp_path)])
    assert (tmp_path / "talk.vtt").read_text().splitlines()[3::3] == ["<v bob>CAD", "<v ann>AB"]
    grid = textgrid.openTextgrid(str(tmp_path / "talk.TextGrid"), includeEmptyIntervals=False)
    assert grid.getTier("ann - words").entries[0].start == pytest.approx(0.9, abs=0.05)


def test_silence_gives_an_empty_file_and_a_bad_file_none(model, say, tmp_path, capsys):
    files = [say(tmp_path / "quiet.wav", "....."), "missing.wav"]
    with pytest.raises(SystemExit, match="2"):
        transcribe([model, *files, "--format=srt"])
    assert "For several, give -o DIR" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="1"):
        transcribe([model, *files, "--format=textgrid", "-o", str(tmp_path / "out")])
    (path,) = (tmp_path / "out").glob("*.TextGrid")
    assert [tier.entries for tier in textgrid.openTextgrid(str(path), includeEmptyIntervals=False).tiers] == [(), ()]
