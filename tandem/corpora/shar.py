"""Lhotse Shar: numbered manifests of cuts, each with its audio in a tar archive."""

import re
from pathlib import Path

from lhotse import CutSet

from tandem.corpora.cuts import sources
from tandem.errors import complain

SHARD = re.compile(r"cuts\.(\d+)\.jsonl(?:\.gz)?")


def shards_in(folder: Path) -> list[Path]:
    """The manifests of a Shar folder, in order."""
    return sorted(path for path in folder.iterdir() if SHARD.fullmatch(path.name))


def archive_of(manifest: Path) -> Path | None:
    """The archive of audio that goes with a manifest, if that is a shard and has one."""
    shard = SHARD.fullmatch(manifest.name)
    archive = manifest.with_name(f"recording.{shard[1]}.tar") if shard else None
    return archive if archive and archive.is_file() else None


def read_shard(manifest: Path, folder: Path) -> CutSet | None:
    """The cuts of a shard, with their audio written into ``folder`` as it is, or None after a complaint.

    Archives of features and of other fields are not opened.
    """
    archive = archive_of(manifest)
    folder.mkdir(parents=True, exist_ok=True)
    cuts = []
    try:
        # Lhotse would run a name that starts with "pipe:", which a whole path cannot.
        fields = {"cuts": [str(manifest.absolute())], "recording": [str(archive and archive.absolute())]}
        for number, cut in enumerate(CutSet.from_shar(fields=fields)):
            for index, source in enumerate(source for source in sources(cut) if source.type == "memory"):
                path = folder / f"{number}-{index}"
                path.write_bytes(source.source)
                source.type = "file"
                source.source = str(path)
            cuts.append(cut)
    except OSError:
        raise
    except Exception as error:  # Lhotse asserts, and passes on the errors of tarfile and json
        cause = str(error).partition("\n")[0] or type(error).__name__
        complain(f"{manifest} and {archive}: are not a readable Shar shard ({cause}). Copy or export them again.")
        return None
    return CutSet.from_cuts(cuts)
