"""Why a worker's part in a run ends early."""


class Refused(Exception):
    """This worker cannot take part in the run, though others may."""


class RunFailed(Exception):
    """No worker could go on with the run."""
