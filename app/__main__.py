"""The command's entry. It imports nothing heavy, so even an early Ctrl-C ends it tidily."""

import signal
import sys


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # SIGTERM then acts like Ctrl-C.
    try:
        from ca3nony import cli

        cli.main()
    except KeyboardInterrupt:
        sys.exit("ca3nony: interrupted")


if __name__ == "__main__":
    main()
