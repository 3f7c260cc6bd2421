"""No solve is marked as converged with a wrong answer, whatever is combined."""

import drawn_solves
import pytest
from exact_cases import general_path, small_path
from hypothesis import settings

COUNT = settings.default.max_examples  # the profile "thorough" runs thousands


def assert_right_or_loud(seed, shapes):
    drawn = drawn_solves.draw(seed, shapes)
    if (solution := drawn_solves.solve(drawn)) is None:
        return
    assert solution.converged or solution.eps > 0, drawn.name
    if solution.converged:
        drawn_solves.judge(drawn, solution)


# Seed 56 once passed an empty plan for one of a single neighbour. 68 has a far start under a given
# mass, and 120 one that cancels exactly. 2051 has two clouds that lose their shared points' digits
# if they are centred apart.
@pytest.mark.parametrize("path", [small_path, general_path])
@pytest.mark.parametrize("seed", [*range(2 * COUNT), 120, 2051])
def test_a_small_solve_is_right_or_loud(seed, path):
    with path():
        assert_right_or_loud(seed, drawn_solves.SMALL)


# Seed 300087 searches for the price of a given mass from a start that has one.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(COUNT), 46932, 300087])
def test_a_larger_solve_is_right_or_loud(seed):
    assert_right_or_loud(seed, drawn_solves.LARGE)
