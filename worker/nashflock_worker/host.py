"""What the parts of one worker share."""

from dataclasses import dataclass

from nashflock_coordinator.metrics import Metrics
from nashflock_coordinator.models import WorkerInfo
from nashflock_coordinator.server import RoundsServer
from nashflock_proto.channels import Credentials
from nashflock_worker.config import WorkerConfig

# How often a worker tells Redis and its peer that it is alive, and looks for news.
BEAT_SECONDS = 0.2


@dataclass(frozen=True)
class Host:
    config: WorkerConfig
    identity: WorkerInfo
    credentials: Credentials
    metrics: Metrics
    server: RoundsServer

    @property
    def beat_seconds(self) -> float:
        return min(BEAT_SECONDS, self.config.lease_seconds / 5)
