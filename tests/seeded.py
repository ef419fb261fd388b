"""Plays a range of seeds from the command line, on all cores."""

import sys
import traceback
from collections import Counter
from functools import partial
from multiprocessing import Pool


def _outcome(play, seed):
    try:
        return play(seed)
    except Exception as error:
        print(f"seed {seed}: {traceback.format_exception(error)[-2:]!s:.600}", flush=True)
        return "FAILED"


def main(play):
    """`play` takes a seed, and says how it went."""
    with Pool() as pool:
        seeds = range(*map(int, sys.argv[1:]))
        outcomes = Counter(pool.imap_unordered(partial(_outcome, play), seeds, chunksize=5))
    print(dict(outcomes))
    sys.exit("FAILED" in outcomes)
