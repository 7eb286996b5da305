"""``tandem doctor``."""

import argparse
import sys

from tandem.errors import TandemError
from tandem.pipeline.diagnosis import SAME_INDEX, diagnose
from tandem.pipeline.provenance import provenance
from tandem.runtime.cores import usable_cores


def doctor(arguments: list[str]) -> None:
    description = "Print the versions, try the device, k2 and the audio libraries, and say what to install."
    parser = argparse.ArgumentParser("tandem doctor", description=description)
    parser.add_argument("--device", choices=["cpu", "cuda"], help="(default: a GPU if torch finds one)")
    options = parser.parse_args(arguments)
    try:
        import torch
    except (ImportError, OSError) as error:
        raise TandemError(f"torch does not import ({error}). {SAME_INDEX}") from None
    if options.device == "cuda" and not torch.cuda.is_available():
        raise TandemError(f"torch {torch.__version__} finds no GPU. Install a CUDA build that suits your driver.")
    device = torch.device(options.device or ("cuda" if torch.cuda.is_available() else "cpu"))

    machine = provenance(device)
    print(f"Python {machine['python']} on {machine['platform']}")
    print(", ".join(f"{name} {version}" for name, version in machine["packages"].items()))
    print(f"CPU: {machine['cpu']}. Usable cores: {usable_cores()}. GPU: {machine['gpu'] or 'none in use'}.\n")
    failures = 0
    for finding in diagnose(device):
        print(f"{finding.verdict:<7} {finding.subject:<22} {finding.detail}".rstrip(), flush=True)
        failures += finding.verdict == "FAILED"
    sys.exit(bool(failures))
