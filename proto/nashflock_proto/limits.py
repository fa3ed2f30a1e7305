"""The protocol's version and its limits."""

PROTOCOL_VERSION = 2
# Twice the largest round that a plan may have.
MAX_MESSAGE_BYTES = 4 * 2**20
MAX_WORKERS = 4096
# The largest value that Redis takes by default.
MAX_STATE_BYTES = 512 * 2**20
SCALAR_BYTES = 4
# Pools, runs and workers. Their names become parts of Redis keys.
NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}"
