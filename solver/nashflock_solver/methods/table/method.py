"""policy=table: play a table of the game, and solve it."""

from pydantic import BaseModel, Field

from nashflock_solver.core.method import Method, Problem
from nashflock_solver.core.settings import Count, Settings
from nashflock_solver.methods.table.stage import TableStage


class TableSettings(BaseModel):
    cells: Count | None = Field(None, ge=6, le=2048, description="cells along each number of an action (policy=table)")
    landmarks: Count | None = Field(None, ge=2, le=256, description="cells along each observed number (policy=table)")
    passes: Count | None = Field(None, le=8, description="tables, each finer where the last had weight (policy=table)")


class TableMethod(Method):
    policy = "table"
    stage_type = TableStage
    own_settings = TableSettings
    auto_rank = 20
    auto_share = 0.375

    def joins_auto(self, settings: Settings, tuned: frozenset[str]) -> bool:
        """Whoever tunes the other stages alone expects those stages."""
        return not tuned or bool(tuned & self.setting_names)

    def plan(self, problem: Problem) -> TableStage:
        from nashflock_solver.methods.table.planning import plan_table

        chosen = TableSettings.model_validate(problem.settings.model_extra or {})
        return plan_table(problem, chosen.cells, chosen.landmarks, chosen.passes)
