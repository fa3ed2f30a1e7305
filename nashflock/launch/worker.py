"""A launched worker: `python -m nashflock_worker`, able to import whatever the script that launched it can."""

import os
import runpy
import sys

IMPORT_PATH_VARIABLE = "NASHFLOCK_IMPORT_PATH"

if __name__ == "__main__":
    # At the end, unlike PYTHONPATH, so that a file of the user's, such as random.py, hides no library.
    sys.path += [entry for entry in os.environ[IMPORT_PATH_VARIABLE].split(os.pathsep) if entry not in sys.path]
    runpy.run_module("nashflock_worker", run_name="__main__")
