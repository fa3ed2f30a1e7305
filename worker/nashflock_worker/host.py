"""What the parts of one worker share."""

from dataclasses import dataclass
from functools import cached_property

from nashflock_coordinator.metrics import Metrics
from nashflock_coordinator.models import WorkerInfo
from nashflock_coordinator.server import RoundsServer
from nashflock_proto.channels import Credentials
from nashflock_worker.config import WorkerConfig
from nashflock_worker.patience import Patience

# How often a worker tells Redis and its peer that it is alive, and looks for news.
BEAT_SECONDS = 0.2


@dataclass(frozen=True)
class Host:
    config: WorkerConfig
    identity: WorkerInfo
    credentials: Credentials
    metrics: Metrics
    server: RoundsServer

    @cached_property
    def patience(self) -> Patience:
        return Patience(self.config.lease_seconds)

    @property
    def beat_seconds(self) -> float:
        return min(BEAT_SECONDS, self.config.lease_seconds / 5)
