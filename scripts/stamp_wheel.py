"""A Hatch build hook that writes the checkout's commit into a wheel, where results.json takes it from."""

import json
import runpy
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class StampWheel(BuildHookInterface):
    def initialize(self, version: str, build_data: dict) -> None:
        self.scratch = tempfile.TemporaryDirectory()
        if version == "editable":  # it runs from the checkout, whose commit moves on
            return
        provenance = runpy.run_path(str(Path(self.root, "tandem/pipeline/provenance.py")))
        stamp = Path(self.scratch.name, provenance["STAMP"])
        stamp.write_text(json.dumps(provenance["checkout_state"](Path(self.root))))
        build_data["force_include"][str(stamp)] = f"tandem/{stamp.name}"

    def finalize(self, version: str, build_data: dict, artifact_path: str) -> None:
        self.scratch.cleanup()
