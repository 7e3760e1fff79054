"""The command: Hydra composes each job, and this package checks, starts and records it."""

import os

# UCX, which carries MPI's messages, reads these as it loads. It would log to standard output. Its
# report of a crash needs memory and locks, and may wait for them for ever; faulthandler's does not.
os.environ.setdefault("UCX_LOG_FILE", "stderr")
os.environ.setdefault("UCX_ERROR_SIGNALS", "")
