"""Reaching a launched cluster from another shell, through its run folder."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from nashflock.launch.group import write_file
from nashflock.launch.server import answers
from nashflock_games.errors import InputError

# In the run folder while its cluster is up. It holds no secret, only the place of the launcher's private folder.
POINTER_FILE = ".cluster.json"
FORMAT_VERSION = 1
MAX_WORKERS = 1024


@dataclass(frozen=True)
class ClusterLink:
    """What the launcher of a cluster shares with this user's other processes."""

    private_folder: Path
    redis_url: str = field(repr=False)

    @property
    def size(self) -> int:
        """The number of workers last asked for."""
        return int((self.private_folder / "size").read_text())

    def scale(self, workers: int) -> None:
        """Asks the launcher for this many workers. Those that leave finish their tasks first."""
        check_size(workers)
        write_file(self.private_folder / "size", str(workers))

    def publish(self, run_folder: Path) -> None:
        write_file(self.private_folder / "url", self.redis_url)
        pointer = {"version": FORMAT_VERSION, "private_folder": str(self.private_folder)}
        write_file(run_folder / POINTER_FILE, json.dumps(pointer))


def check_size(workers: int) -> None:
    if isinstance(workers, bool) or not isinstance(workers, int) or not 0 <= workers <= MAX_WORKERS:
        raise InputError(f"The number of workers must be a whole number from 0 to {MAX_WORKERS}, not {workers!r}.")


def find_cluster(run_folder: Path) -> ClusterLink | None:
    """The cluster that is working on a run folder, or None if there is none on this host."""
    try:
        pointer = json.loads((run_folder / POINTER_FILE).read_bytes())
        version = pointer["version"]
        if version == FORMAT_VERSION:
            private_folder = Path(pointer["private_folder"])
            link = ClusterLink(private_folder, (private_folder / "url").read_text())
            return link if answers(link.redis_url) else None
    except PermissionError as error:
        raise InputError(f"The cluster of {run_folder} belongs to another user, who alone can reach it.") from error
    except (OSError, ValueError, KeyError, TypeError):
        return None
    raise InputError(f"The cluster of {run_folder} was launched by a newer nashflock. Upgrade nashflock to reach it.")


def scale_cluster(run_folder: Path, workers: int) -> int:
    """Resizes the cluster that is working on a run folder, and returns its former size."""
    check_size(workers)
    link = find_cluster(run_folder)
    if link is None:
        raise InputError(
            f"No cluster on this host is working on {run_folder}. Only a run that is going on under "
            "`solve --workers N` or `resume --workers N` can be scaled; a pool grows with each `nashflock worker`."
        )
    former = link.size
    link.scale(workers)
    return former
