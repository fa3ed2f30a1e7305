"""Why a worker's part in a run ends early."""


class Refused(Exception):
    """This worker cannot take part in the run, though others may."""


class RunFailed(Exception):
    """No worker could go on with the run."""

    def __init__(self, cause: str, bad_input: bool = False) -> None:
        """With `bad_input`, the cause lies in the game's declaration or the settings."""
        super().__init__(cause)
        self.bad_input = bad_input
