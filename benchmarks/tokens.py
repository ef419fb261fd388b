"""The shortest slot that a game with tokens holds, with nothing late and 95% of its rate."""

from common import mosquitto, play

from ca3nony import Access, Action, Strategy, Turn, Yield

SLOTS_MS = 800, 560, 400, 280, 200, 140, 100, 70, 50, 35, 25, 18, 12, 8
TRIES = 2


class Settled(Strategy):
    """Has a turn of its own from the start."""

    def __init__(self, turn: int) -> None:
        self.turn = turn

    def act(self, turn: Turn) -> Action:
        context, resource = divmod(self.turn, turn.resources)
        return Access(resource, then_rest=True) if context == turn.context else Yield()


def holds(url: str, slot_ms: int, settled: bool, **game: int) -> bool:
    mix = [f"--mix={__file__}:Settled,turn={seat}=1" for seat in range(game["agents"] * settled)]
    summary = play(url, *mix, quota="token", slot=f"{slot_ms}ms", **game)
    return not summary["late"] and summary["slots_per_second"] * slot_ms >= 950


def shortest(url: str, start_ms: int, settled: bool, **game: int) -> str:
    found = f"over {start_ms} ms"
    for slot_ms in SLOTS_MS[SLOTS_MS.index(start_ms) :]:
        if not any(holds(url, slot_ms, settled, **game) for _ in range(TRIES)):
            break
        found = f"{slot_ms} ms"
    return found


def main() -> None:
    few = {"agents": 16, "resources": 4}
    many = {
        "agents": 256,
        "resources": 16,
        "agents_per_process": 128,
        "authorities_per_process": 16,
    }
    with mosquitto() as url:
        print("16 agents, cold:", shortest(url, 70, False, **few, episodes=20))
        print("16 agents, settled:", shortest(url, 50, True, **few, episodes=20))
        print("256 packed, cold:", shortest(url, 560, False, **many, episodes=2))
        print("256 packed, settled:", shortest(url, 100, True, **many, episodes=5))
        held = sum(holds(url, 50, False, **few, episodes=100) for _ in range(3))
        print(f"16 agents held 50 ms through {held} of 3 games of 100 episodes")


if __name__ == "__main__":
    main()
