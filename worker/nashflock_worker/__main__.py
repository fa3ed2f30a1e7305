"""`python -m nashflock_worker`: a worker that is set up by its environment alone."""

import sys

from nashflock_games.errors import InputError
from nashflock_worker.config import WorkerConfig
from nashflock_worker.main import run_worker

if __name__ == "__main__":
    try:
        config = WorkerConfig.from_environment()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    sys.exit(run_worker(config))
