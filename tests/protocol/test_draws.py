from collections import Counter

from ca3nony.protocol.draws import ACT, GOLDEN, LEARN, Draw, mix, seat_key


def test_mix_gives_the_published_splitmix64_sequence():
    outputs = [mix(1234567 + GOLDEN * step) for step in (1, 2, 3)]
    assert outputs == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_a_draw_depends_on_seed_seat_slot_and_purpose_alone():
    def first(seed, seat, slot, purpose):
        return Draw(seat_key(seed, seat), slot, purpose).uniform()

    cases = [(1, 2, 3, ACT), (2, 2, 3, ACT), (1, 3, 3, ACT), (1, 2, 4, ACT), (1, 2, 3, LEARN)]
    assert len({first(*case) for case in cases}) == len(cases)
    assert first(*cases[0]) == first(*cases[0])


def test_neighbouring_seats_draw_evenly_and_independently():
    keys = seat_key(0, 0), seat_key(0, 1)
    pairs = Counter(tuple(Draw(key, slot, ACT).below(4) for key in keys) for slot in range(16_000))
    chi_squared = sum((count - 1000) ** 2 / 1000 for count in pairs.values())
    assert len(pairs) == 16
    assert chi_squared < 37.7  # The 99.9th percentile, at 15 degrees of freedom.
