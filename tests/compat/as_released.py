"""Runs each command of a JSON list in one process, with whichever release of Tandem is on the path."""

import json
import sys

from tandem.cli.main import main

for arguments in json.loads(sys.argv[1]):
    sys.argv = ["tandem", *arguments]
    main()
