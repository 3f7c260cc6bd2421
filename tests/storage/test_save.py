"""Saving and loading: the same bits, old files, and files that are not what they should be."""

import io
import os
import pickle
import sys
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

import qotkit
from qotkit.strategies import problems

rng = np.random.default_rng(0)
X, Y = rng.random((12, 2)), rng.random((9, 2)) + 1
COST = cdist(X, Y)
A = np.arange(12) * 1.5 / 11
B = np.ones(9)

SOLVES = {
    "points": lambda: qotkit.solve(X, Y, 0.01),
    "far points": lambda: qotkit.solve(X * 1e40 + 1e50, Y * 1e40, 1e78),
    "a tree": lambda: qotkit.solve(np.linspace(0, 1, 400), np.linspace(0, 1, 300) ** 2, 1e-4),
    "neighbors": lambda: qotkit.solve(X, Y, a=A, b=B * (1 + 1e-7), penalty="l2", neighbors=4),
    "dense": lambda: qotkit.solve_cost(np.where(np.eye(12, 9), np.inf, COST), 0.1, a=A, b=B),
    "by column": lambda: qotkit.solve_cost(COST.T, 0.1),
    "strided": lambda: qotkit.solve_cost(COST[::-2], 0.1),
    "sparse": lambda: qotkit.solve_cost(csr_array(COST * (1 - np.eye(12, 9))), 0.1),
    "function": lambda: qotkit.solve(X, Y, 0.1, cost=cdist),
    "stopped": lambda: qotkit.solve(X, Y, 0.01, callback=lambda _: True),
    "no iterations": lambda: qotkit.solve([0], [1], 1.0),
}


def content(solution):
    plan, problem = solution.plan, solution.problem
    names = "value", "transport_cost", "marginal_error", "converged", "status", "message", "eps"
    arrays = [solution.f, solution.g, problem.a, problem.b, plan.data, plan.indices, plan.indptr]
    arrays += [*vars(solution.history).values(), solution.gradients().a]
    return [repr(problem), *(getattr(solution, n) for n in names), *(a.tobytes() for a in arrays)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result"


def rewrite(path, **changes):
    with np.load(path) as file:
        members = {name: value for name, value in {**file, **changes}.items() if value is not None}
    with path.open("wb") as file:
        np.savez(file, **members)


@pytest.mark.parametrize("name", SOLVES)
def test_a_round_trip_gives_the_same_bits(name, path):
    solution = SOLVES[name]()
    solution.save(path)
    assert os.listdir(path.parent) == ["result"]
    loaded = qotkit.load(str(path), cost=cdist if name == "function" else None)
    for copy in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert content(copy) == content(solution)
        assert not any(a.flags.writeable for a in (copy.f, copy.g, copy.history.dual))


def test_a_diverged_run_can_be_saved(path):
    with pytest.warns(qotkit.ConvergenceWarning):
        solution = qotkit.solve_cost(COST, 0.1, method=qotkit.GradientDescent(step=50))
    solution.save(path)
    assert qotkit.load(path).status is qotkit.Status.DIVERGED


def test_the_version_1_file_opens():
    # [0, 1] to [10, 11] with eps=1 and weights 1: the plan is (1 +- 1/4) / 2 by symmetry.
    solution = qotkit.load(Path(__file__).parents[1] / "data" / "solution-v1.npz")
    np.testing.assert_allclose(solution.plan.toarray(), [[0.625, 0.375], [0.375, 0.625]])
    assert solution.value == pytest.approx(100.375 + 1.0625)
    np.testing.assert_allclose(solution.transport([0.5]), [10.5])
    np.testing.assert_allclose(solution.f_at([0, 1]), solution.f)


def test_a_file_with_another_centring_and_unit_opens(path):
    solution = SOLVES["points"]()
    solution.save(path)
    with np.load(path) as file:
        scaled = {name: file[name] / 4 for name in ("centred_eps", "centred_penalty")}
    plain = {"centred_f": solution.f / 4, "centred_g": solution.g / 4, "unit": 4.0}
    rewrite(path, row_shift=np.zeros(12), col_shift=np.zeros(9), **plain, **scaled)
    loaded = qotkit.load(path)
    assert abs(loaded.plan - solution.plan).max() < 1e-13
    np.testing.assert_allclose(loaded.f_at(Y), solution.f_at(Y), atol=1e-13)
    np.testing.assert_allclose(loaded.gradients().a, solution.gradients().a, atol=1e-13)


def test_a_function_is_needed_again_and_must_be_the_same(path):
    SOLVES["function"]().save(path)
    with pytest.raises(ValueError, match=r"load\(path, cost=\.\.\.\)"):
        qotkit.load(path)
    with pytest.raises(ValueError, match="not the function"):
        qotkit.load(path, cost=lambda p, q: cdist(p, q, "cityblock"))
    SOLVES["points"]().save(path)
    with pytest.raises(ValueError, match="leave out cost="):
        qotkit.load(path, cost=cdist)


def test_a_changed_matrix_is_neither_saved_nor_used(path):
    cost = COST.copy()
    solution = qotkit.solve_cost(cost, 0.1)
    cost[0] -= 1
    for use in (
        lambda: solution.save(path),
        lambda: solution.transport(values=Y),
        solution.gradients,
        solution.standard_error,
    ):
        with pytest.raises(RuntimeError, match="changed since the solve"):
            use()
    assert pickle.loads(pickle.dumps(solution)).value == solution.value


@pytest.mark.parametrize("step", ["numpy.lib.format.write_array", "os.fsync", "os.replace"])
@pytest.mark.parametrize("fault", [OSError("disk full"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_file_whole(step, fault, path, monkeypatch):
    def fail(*_, **__):
        raise fault

    path.write_bytes(b"earlier")
    solution = SOLVES["points"]()
    with monkeypatch.context() as patch:
        patch.setattr(step, fail)
        with pytest.raises(type(fault)):
            solution.save(path)
    assert (path.read_bytes(), os.listdir(path.parent)) == (b"earlier", ["result"])


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links and modes")
def test_saving_over_a_file_keeps_its_links_and_its_mode(path):
    path.touch(0o600)
    link = path.with_name("link")
    link.symlink_to(path)
    SOLVES["points"]().save(link)
    assert link.is_symlink()
    assert (path.stat().st_mode & 0o777, qotkit.load(path).eps) == (0o600, 0.01)


def test_a_bad_path_is_named(path):
    with pytest.raises(FileNotFoundError, match="result"):
        qotkit.load(path)
    with pytest.raises(FileNotFoundError, match="inner"):
        SOLVES["points"]().save(path / "inner")
    with pytest.raises(IsADirectoryError):
        SOLVES["points"]().save(path.parent)


@pytest.mark.parametrize(
    "write",
    [
        lambda file: file.write(b"x,y\n1,2\n"),
        lambda file: pickle.dump({}, file),
        lambda file: np.save(file, X),
        lambda file: np.savez(file, x=X),
        lambda file: np.savez(file, format=b"csr", version=7),
        lambda file: np.savez(file, format="other", version=7),
    ],
)
def test_a_foreign_file_is_called_so(write, path):
    with path.open("wb") as file:
        write(file)
    with pytest.raises(ValueError, match="not a qotkit solution"):
        qotkit.load(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 3, "a": None}, "newer format: it has version 3"),
        ({"version": 0}, "damaged"),
        ({"g": None}, "damaged: it has no member 'g'"),
        ({"f": np.zeros(3)}, "damaged: its member 'f' has"),
        ({"f": np.array([print] * 12)}, "only numbers and text"),
        ({"centred_f": np.full(12, np.nan)}, "not finite"),
        ({"unit": 0.0}, "'unit' is 0"),
        ({"a": -np.ones(12)}, "damaged: .*negative"),
        ({"status": "FINE"}, "status"),
        ({"cost_kind": "tree"}, "cost_kind"),
        ({"cost_indices": np.full(99, 9)}, "out of range"),
        ({"cost_indptr": np.array([0, 10**9, *[99] * 11])}, "out of range"),
    ],
)
def test_an_edited_file_is_refused(changes, message, path):
    SOLVES["sparse"]().save(path)
    rewrite(path, **changes)
    with pytest.raises(ValueError, match=message):
        qotkit.load(path)


def test_a_file_cut_off_anywhere_is_called_so(path):
    SOLVES["points"]().save(path)
    whole = path.read_bytes()
    for size in (*range(5), *range(5, len(whole), 53), len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="cut off"):
            qotkit.load(path)


@pytest.mark.parametrize("name", ["points", "dense", "sparse"])
def test_a_damaged_copy_is_refused_or_gives_the_right_solution(name, path):
    solution, random = SOLVES[name](), np.random.default_rng(1)
    solution.save(path)
    whole, expected, refused = path.read_bytes(), content(solution), 0
    for trial in range(150):
        # Half of the damage goes to the archive's index, which no checksum covers.
        at = random.integers(whole.index(b"PK\x01\x02") * (trial % 2), len(whole))
        size = random.choice([1, 1, 4, 40])
        patches = random.bytes(size), b"\xff" * size, bytes(size), b"", random.bytes(2 * size)
        path.write_bytes(whole[:at] + patches[trial % 5] + whole[at + size :])
        try:
            loaded = qotkit.load(path)
        except ValueError:
            refused += 1
        else:
            assert content(loaded) == expected
    assert 0 < refused < 150


def test_two_members_in_one_place_are_refused(path):
    SOLVES["points"]().save(path)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("other.npy", b"")
        archive.getinfo("other.npy").header_offset = archive.getinfo("x.npy").header_offset
    with pytest.raises(ValueError, match="two members the same place"):
        qotkit.load(path)


@pytest.mark.parametrize("index_lies_too", [False, True])
@pytest.mark.parametrize("length", [2**27, 2**50])
def test_a_header_that_claims_a_huge_array_allocates_nothing(index_lies_too, length, path):
    SOLVES["points"]().save(path)
    rewrite(path, x=None)
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (length,)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("x.npy", header.getvalue())
        archive.getinfo("x.npy").file_size += 8 * length * index_lies_too
    tracemalloc.start()
    with pytest.raises(ValueError, match="claims"):
        qotkit.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


@given(problems())
def test_any_problem_survives_a_round_trip(tmp_path_factory, problem):
    path = tmp_path_factory.getbasetemp() / "any"
    with warnings.catch_warnings(action="ignore", category=qotkit.ConvergenceWarning):
        solution = problem.solve()
    solution.save(path)
    assert content(qotkit.load(path)) == content(solution)


@pytest.mark.parametrize("eps", [0, 0.05])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_matrix_comes_back_in_its_own_type(kind, eps, tmp_path):
    cost = np.random.default_rng(0).random((9, 7)).astype(kind)
    solution = qotkit.solve_cost(cost, eps)
    solution.save(tmp_path / "first.npz")
    loaded = qotkit.load(tmp_path / "first.npz")
    loaded.save(tmp_path / "second.npz")
    with np.load(tmp_path / "second.npz") as file:
        np.testing.assert_array_equal(file["cost"], cost, strict=True)
    np.testing.assert_array_equal(loaded.plan.toarray(), solution.plan.toarray())
