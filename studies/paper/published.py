"""The values printed in Danassis and Faltings, "Courtesy as a Means to Coordinate", AAMAS 2019.

Each row is for R = K = 2, 4, 8 and 16, with N = R·K, and is a mean over 128 runs. They are only
ever shown beside ours.
"""

from ca3nony.studies.paper.theory import BEST_BACKOFF

SIDES = 2, 4, 8, 16
RUNS = 128
HORIZON = 10**6
LONGEST_HORIZON = 150 * 10**6

# This is Table 1.
PAYOFF_BY_BACKOFF = {
    0.1: (37.6, -4.7, -39.5, -63.1),
    0.25: (43.6, 10.0, -16.9, -40.0),
    BEST_BACKOFF: (45.7, 15.6, -5.2, -23.0),
    0.75: (45.5, 15.7, -3.7, -20.6),
    0.9: (44.2, 12.5, -5.8, -19.4),
}

# This is Table 2.
JAIN = {
    "CA³NONY": (1.0, 1.0, 1.0, 1.0),
    "EXP3": (0.5, 0.25, 0.125, 0.0625),
    "CEXP3": (0.7018, 0.5865, 0.5341, 0.9638),
    "EXP4": (1.0, 0.9999, 0.9959, 0.9198),
    "EXP4.P": (1.0, 0.9999, 0.9798, 0.7503),
}

# Table 3 has a row without the indifference period, and a row with it. The paper gives those once
# for each pair of bandits.
_EXP3 = (-72.4, -93.1, -99.8, -100.0), (-84.0, -331.0, -4175.7, -60595.1)
_EXP4 = (-59.0, -81.0, -90.7, -95.4), (-68.4, -288.4, -3807.1, -62631.5)
PAYOFF = {
    "CA³NONY": ((45.4, 15.7, -5.3, -23.0), (53.3, 79.0, 502.5, 4057.5)),
    "CA³NONY*": ((20.0, -22.4, -50.6, -72.6), (23.8, -55.5, -1337.1, -26723.9)),
    "EXP3": _EXP3,
    "CEXP3": _EXP3,
    "EXP4": _EXP4,
    "EXP4.P": _EXP4,
}
