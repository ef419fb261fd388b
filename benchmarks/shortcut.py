"""What the link's short cut gains over aiomqtt's public API."""

import sys

from common import mosquitto, play, spread

ROUNDS = 5
# The processes of `run` are forked, so each finds that the short cut does not fit.
PUBLIC = (
    "from ca3nony.broker import shortcut; shortcut.fits = lambda _: False; "
    "import runpy; runpy.run_module('ca3nony', run_name='__main__')"
)


def main() -> None:
    with mosquitto() as url:
        for game in ({"agents": 16, "resources": 4}, {"agents": 64, "resources": 8}):
            gains = [
                play(url, **game)["slots_per_second"]
                / play(url, program=[sys.executable, "-c", PUBLIC], **game)["slots_per_second"]
                for _ in range(ROUNDS)
            ]
            print(f"{game['agents']} agents: {spread(gains)} times as fast with the short cut")


if __name__ == "__main__":
    main()
