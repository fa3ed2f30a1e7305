from typing import Literal

from nashflock_solver.stage import Stage


class AtomsStage(Stage):
    kind: Literal["atoms"] = "atoms"
