"""A user's class is compiled as it stands, and then does what it does in Python, or nothing."""

import random
import subprocess
import sys
from functools import partial

import numpy as np
import own_rules
import pytest
from harness import ENVIRONMENT, ROOT
from own_rules import Arithmetic, Arrays, Errs, Impatient

from ca3nony import Access, InputError, Strategy, StrategyError, Yield, simulate, strategies
from ca3nony.agents.loading import BUILT_IN
from ca3nony.simulation.kernels.compiler import plain

pytestmark = pytest.mark.timeout(240)

GAME = {"agents": 6, "resources": 3, "episodes": 40, "events": "at=20,join=4", "quota": "none"}


def assert_compiled_alike(strategy, **game):
    roles, kernel = (
        simulate(**GAME | game, strategy=strategy, engine=e) for e in ("roles", "kernel")
    )
    assert (kernel.engine, kernel.no_kernel, kernel.digest) == ("kernel", None, roles.digest)
    return kernel


@pytest.mark.parametrize(
    "rule",
    [*(pytest.param(it, marks=pytest.mark.long) for it in (Arithmetic, Arrays)), Impatient(0.3)],
    ids=str,
)
def test_an_ordinary_class_gives_the_roles_digest(rule):
    assert len({assert_compiled_alike(rule, seed=seed).digest for seed in range(3)}) == 3


@pytest.mark.parametrize("size", [0, 7, 8, 9, 127, 128, 129, 136, 257, 1_000, 4_099])
def test_floats_are_added_in_numpys_order(size):
    values = np.random.default_rng(size).normal(size=size) * 1e6
    assert plain.pairwise_sum(values) == values.sum()


@pytest.mark.long
@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ("reads past the end", "IndexError: index 3 is out of bounds"),
        ("writes before the start", "IndexError: index -4 is out of bounds"),
        ("reads past a list", "IndexError: list index out of range"),
        ("has a wrong index in an array", "IndexError: index 5 is out of bounds"),
        ("has a short mask", "IndexError: boolean index did not match"),
        ("adds arrays of two sizes", "ValueError: operands could not be broadcast"),
        ("names no resource", "chose resource 3, but they are the integers 0 to 2"),
        ("names a negative resource", "chose resource -1"),
        ("divides by zero", "ZeroDivisionError"),
        ("takes the logarithm of zero", "ValueError"),
        ("draws below zero", "no whole number from 0 to -1"),
        ("adds to None", "TypeError"),
        ("reads what is not set", "AttributeError"),
        ("reads an unset variable", "UnboundLocalError"),
        ("raises", "ValueError: no 7"),
        ("returns nothing", "returned None"),
        ("breaks its promise", "accessed before the context"),
    ],
)
def test_a_mistake_is_the_same_error_as_on_the_roles(how, cause):
    with pytest.raises(StrategyError, match=cause) as error:
        simulate(**GAME, strategy=Errs(how), engine="kernel")
    assert "own_rules.py" in str(error.value)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize(
    "how",
    [
        *("overflows", "shifts far", "has a negative exponent", "divides an element by zero"),
        "fills an array with a number that is not yet a float",
    ],
)
def test_where_only_python_knows_the_result_the_roles_play_that_seed(how):
    roles, kernel = (simulate(**GAME, strategy=Errs(how), engine=e) for e in ("roles", "kernel"))
    assert (kernel.engine, kernel.digest) == ("roles", roles.digest)
    assert (
        "slot 7 of seed 0, where line " in kernel.no_kernel and "own_rules.py" in kernel.no_kernel
    )


SHARED, SPIED = np.zeros(3), []


@pytest.mark.parametrize(
    ("setup", "line", "cause"),
    [
        ("self.q = {}", "self.q[1] = 2", "uses q, which is of the type dict"),
        ("self.q = np.zeros(3, np.float32)", "self.q[0] += 1", "array of float32"),
        ("pass", "q = np.zeros(3, np.int8)", "uses int8"),
        ("self.q = random.random()", "self.q += 1", "differs from one new instance to the next"),
        ("pass", "x = random.random()", "take all randomness from turn.draw"),
        ("pass", "x = np.random.rand()", "take all randomness from turn.draw"),
        ("pass", "print(turn.slot)", "calls print"),
        ("pass", "SPIED.append(1)", "Numba has no code for"),
        ("pass", "SHARED[0] = 1", "stores a whole number in a shared"),
        ("self.q = SHARED", "self.q[0] = 1", "stores a whole number in a shared"),
        ("self.a = self.b = np.zeros(2)", "self.b[0] = self.a[0] + 1", "shares its list or array"),
        ("pass", "x = sum(n for n in range(3))", "has a generator"),
        ("pass", "x = max(range(3), key=abs)", "calls max with arguments"),
        ("pass", "turn.slot = 0", "sets slot of something other"),
        ("pass", "self.turn = turn", "keeps an object in turn"),
        ("self.q = 0", "self.q = 'a'", "puts text in q, which is a whole number"),
        ("self.q = np.zeros(2)", "x = np.argsort(self.q)", "calls argsort"),
        ("self.q = np.zeros(2)", "x = (self.q[0] > 0) + (self.q[1] > 0)", "two booleans"),
        ("self.q = np.zeros(2, int)", "self.q += 0.5", "stores a 1-dimensional array of float64"),
        ("self.q = np.zeros(2)", "x = self.q[turn.slot / 2]", "has a float as an index"),
        ("pass", "x = range(turn.slot / 2)", "a float where a whole number is needed"),
        ("pass", "x = self.act(turn)", "from within itself"),
        ("self.q = np.zeros((4, 2))", "x = self.q[:2, :].ravel()", "calls ravel of a slice"),
        ("self.q = np.zeros((4, 2)).T", "x = self.q.ravel()", "is a view of another array"),
        ("self.q = np.zeros((4, 2))", "x = self.q.max(axis=1)", "gives max an axis"),
        ("pass", "x = self.missing", "reads missing, which is never set"),
    ],
)
def test_what_cannot_be_compiled_is_named_by_its_line(setup, line, cause):
    source = f"""class Mine(Strategy):
    def __init__(self):
        {setup}
    def act(self, turn):
        {line}
        return Yield()"""
    scope = globals() | {"random": random}
    exec(compile(source, "mine.py", "exec"), scope)
    with pytest.raises(InputError, match=rf"compile Mine, since line 5 of mine\.py .*{cause}"):
        simulate(strategy=scope["Mine"], engine="kernel")


@pytest.mark.long
def test_a_large_game_falls_back_to_the_roles_and_says_why():
    class Counts(Strategy):
        def act(self, turn):
            SPIED.append({turn.slot: 1})
            return Yield()

    summary = simulate(agents=1, resources=1, episodes=5_000, strategy=Counts)
    assert (summary.engine, len(SPIED)) == ("roles", 5_000)
    assert "(SPIED.append({turn.slot: 1})) makes a dict" in summary.lines()["speed"]
    SPIED.clear()


@pytest.mark.long
def test_a_changed_constant_is_compiled_afresh_and_a_parameter_is_not(monkeypatch):
    from ca3nony.simulation.kernels.compiler import rule

    class Timid(Strategy):
        def __init__(self, scale):
            self.scale = scale

        def act(self, turn):
            return Access(0) if turn.draw.chance(own_rules.STEP * self.scale) else Yield()

    digests = {assert_compiled_alike(partial(Timid, 1.0)).digest}
    compiled = len(rule._steps)
    digests.add(assert_compiled_alike(partial(Timid, 0.5)).digest)
    assert len(rule._steps) == compiled
    monkeypatch.setattr(own_rules, "STEP", 0.1)
    digests.add(assert_compiled_alike(partial(Timid, 0.5)).digest)
    assert len(digests) == 3


def test_each_built_in_strategy_can_be_imported():
    assert {getattr(strategies, name) for name in strategies.__all__} == {*BUILT_IN.values()}


@pytest.mark.long
def test_a_class_with_no_source_file_is_compiled_and_frees_its_arrays():
    source = (ROOT / "examples/aloha_q.py").read_text().partition("if __name__")[0]
    program = f"""{source}
from numba.core.runtime import rtsys
game = dict(strategy=AlohaQ, agents=8, load=0.7, events="at=50,join=9")
kernel = ca3nony.simulate(**game, engine="kernel")
assert (kernel.engine, kernel.digest) == ("kernel", ca3nony.simulate(**game, engine="roles").digest)
for strategy in ("brisk", "choosy", "lmac", "exp4", "courteous"):
    assert ca3nony.simulate(**game | dict(strategy=strategy), engine="kernel").engine == "kernel"
stats = rtsys.get_allocation_stats()
assert stats.alloc == stats.free > 1_000, stats
"""
    env = ENVIRONMENT | {"NUMBA_NRT_STATS": "1"}
    subprocess.run([sys.executable, "-"], input=program, text=True, env=env, check=True)


@pytest.mark.long
def test_a_loop_that_never_ends_is_left_to_the_roles_where_it_can_be_stopped():
    from ca3nony import Scenario
    from ca3nony.agents.loading import recipe_for
    from ca3nony.simulation.kernels.engine import KernelRunner, Unplayable

    class Stuck(Strategy):
        def act(self, turn):
            while turn.draw.uniform() < 2:
                pass
            return Yield()

    with pytest.raises(Unplayable, match="went round a loop"):
        KernelRunner(Scenario(strategy="Stuck"), {"Stuck": recipe_for(Stuck)}).play(0)


@pytest.mark.long
def test_a_class_from_the_cache_needs_not_the_module_that_it_was_compiled_in(tmp_path):
    rule = tmp_path / "rule.py"
    rule.write_text(
        "import ca3nony\n"
        "class Mine(ca3nony.Strategy):\n"
        "    def act(self, turn):\n"
        "        return ca3nony.Access(turn.draw.below(turn.resources))\n"
        "if __name__ == '__main__':\n"
        "    ca3nony.simulate(strategy=Mine, engine='kernel')\n"
    )
    assert simulate(strategy=f"{rule}:Mine", engine="kernel").engine == "kernel"
    subprocess.run([sys.executable, rule], env=ENVIRONMENT, check=True)


@pytest.mark.long
def test_the_example_draws_its_curves(tmp_path):
    example = [sys.executable, ROOT / "examples/aloha_q.py", "2"]
    subprocess.run(example, cwd=tmp_path, env=ENVIRONMENT, check=True)
    assert (tmp_path / "aloha_q.png").stat().st_size > 10_000
