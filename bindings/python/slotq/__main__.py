"""The ``slotq`` command."""

import signal
import sys

from slotq import _native


def main() -> int:
    """Runs the command line of this process, and returns its exit status."""
    # Python's handler would only set a flag that the command never reads.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["slotq", *sys.argv[1:]], [sys.executable, "-m", "slotq"])


if __name__ == "__main__":
    sys.exit(main())
