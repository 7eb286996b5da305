"""The list of the training utterances that a run left out, for the user to mend."""

import logging
from pathlib import Path
from typing import Any

from tandem.corpora.supervisions import speech_track
from tandem.reports.tables import Figure, Table
from tandem.steps.base import Runner
from tandem.steps.corpora import Corpus
from tandem.steps.roles import System
from tandem.training.misfits import speech_name

log = logging.getLogger(__name__)

LEFT_OUT = "left_out.csv"
HEADINGS = ["id", "audio", "start", "end", "reason", "misfit", "transcript"]


def list_left_out(runner: Runner, corpus: Corpus, system: System, folder: Path) -> list[str]:
    """Write ``LEFT_OUT`` into ``folder`` if the tree of ``system`` was grown without some utterances. Return their ids.

    Those whose transcripts fit worst come first.
    """
    tying = runner.resolve(system.tying)
    alignment = runner.get(tying)
    utterances = runner.get(tying.utterances).utterances
    misfits = alignment.misfits or {}
    unaligned = set(map(speech_name, utterances)) - {speech_name(utterances[index]) for index in alignment.aligned}
    if not unaligned:
        return []
    training = runner.get(corpus.transcribed(runner))
    rows: list[list[Any]] = []
    for utterance, cut in zip(training.utterances, training.cuts()):
        if (name := speech_name(utterance)) in unaligned:
            track = speech_track(cut)
            source = track.recording.sources[0]
            audio = source.source if source.type == "file" else track.recording.id
            times = [Figure(3, track.start), Figure(3, track.start + cut.duration)]
            reason = "fits badly" if name in misfits else "did not align"
            rows.append([utterance.id, audio, *times, reason, misfits.get(name), " ".join(utterance.words)])
    rows.sort(key=lambda row: -(row[HEADINGS.index("misfit")] or float("inf")))
    if rows:
        # The byte-order mark lets a spreadsheet know the encoding.
        (folder / LEFT_OUT).write_bytes(Table(HEADINGS, rows).csv().encode("utf-8-sig", "backslashreplace"))
        log.info(f"{len(rows)} training utterances were left out. The run's {LEFT_OUT} lists them")
    return [row[0] for row in rows]
