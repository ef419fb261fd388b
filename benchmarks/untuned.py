"""The default game on a Mosquitto as it comes, against one with the shipped configuration."""

from common import mosquitto, play, spread

ROUNDS = 7


def main() -> None:
    with mosquitto() as tuned, mosquitto(tuned=False) as bare:
        rates = [[play(url)["slots_per_second"] for url in (bare, tuned)] for _ in range(ROUNDS)]
    print("slots/s as it comes:", spread([rate for rate, _ in rates]))
    print("as a share of the tuned rate:", spread([bare / tuned for bare, tuned in rates]))


if __name__ == "__main__":
    main()
