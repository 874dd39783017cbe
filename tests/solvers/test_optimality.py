"""One set of optimality tests for every back end. Each answer is planted in its program before any solver runs."""

from dataclasses import replace

import numpy as np
import pytest

from em_sparse.solvers import dense
from em_sparse.solvers.low_rank import low_rank
from em_sparse.solvers.program import ConeProgram, Cones, Result, Status, real_form
from em_sparse.solvers.solve import BACK_ENDS, solve

every_solver = pytest.mark.parametrize("solver", list(BACK_ENDS))
every_seed = pytest.mark.parametrize("seed", range(8))


def on_boundary(rng, count, width):
    tail = rng.normal(size=(count, width))
    return np.column_stack([np.linalg.norm(tail, axis=1) if width else rng.uniform(0.5, 2, count), tail])


def inside(rng, count, width):
    return on_boundary(rng, count, width) + np.eye(1, 1 + width)


def block_of(matrix, offset):
    return Cones(matrix[:, 0], offset[:, 0], matrix[:, 1:], offset[:, 1:])


def random_matrices(rng, size, rank):
    basis = rng.normal(size=(rank, size)) / np.sqrt(size) if rank < size else np.eye(size)
    shapes = [(rng.integers(3, 12), 0), (rng.integers(10, 30), 2), (rng.integers(1, 5), 4), (1, 9)]
    matrices = [rng.normal(size=(count, 1 + width, rank)) @ basis for count, width in shapes]
    return matrices, rng.normal(size=(rng.integers(0, 4), rank)) @ basis


def planted_optimum(seed, *, deficient=False, l1=False):
    """A program built around a point that satisfies its KKT conditions, and the objective there."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(10, 24))
    matrices, equalities = random_matrices(rng, size, size // 2 if deficient else size)
    if deficient:
        equalities = np.vstack([equalities, 2 * equalities])
    x, weights = rng.normal(size=size), rng.uniform(0.5, 2, 4 if l1 else 0)
    x[:4] = 0
    cost, cones = rng.normal(size=len(equalities)) @ equalities, []
    for matrix in matrices:
        count, width = len(matrix), matrix.shape[1] - 1
        active, edge = rng.random((count, 1)) < 0.3, on_boundary(rng, count, width)
        slack = np.where(active, edge * (width > 0), inside(rng, count, width))
        dual = active * edge * np.r_[1, -np.ones(width)] * rng.uniform(0.5, 2, (count, 1))
        cost = cost + np.einsum("id,idn->n", dual, matrix)
        cones.append(block_of(matrix, slack - matrix @ x))
    for pair, weight in enumerate(weights):
        value = x[2 * pair : 2 * pair + 2]
        cost[2 * pair : 2 * pair + 2] -= weight * (value / np.linalg.norm(value) if value.any() else np.full(2, 0.3))
    optimum = cost @ x + weights @ np.hypot(x[0:8:2], x[1:8:2])[: len(weights)]
    return ConeProgram(cost, tuple(cones), equalities, equalities @ x, weights), optimum


def planted_infeasible(seed):
    """Farkas: a z inside the dual cones with Mᵀz = 0 and offset·z < 0. The cost is bounded, so the dual is feasible."""
    rng = np.random.default_rng(seed)
    matrices, _ = random_matrices(rng, 12, 12)
    duals = [inside(rng, len(matrix), matrix.shape[1] - 1) for matrix in matrices]
    offsets = [rng.normal(size=dual.shape) for dual in duals]
    matrices[0][0, 0] -= sum(np.einsum("id,idn->n", z, m) for z, m in zip(duals, matrices, strict=True)) / duals[0][0]
    offsets[0][0] -= (1 + sum(np.sum(z * h) for z, h in zip(duals, offsets, strict=True))) / duals[0][0]
    cost = sum(np.einsum("id,idn->n", inside(rng, len(m), m.shape[1] - 1), m) for m in matrices)
    return ConeProgram(cost, tuple(map(block_of, matrices, offsets)), np.zeros((0, 12)), np.zeros(0))


def planted_unbounded(seed):
    """Zero is feasible, and along the first variable the cost falls while every cone gains slack."""
    rng = np.random.default_rng(seed)
    matrices, equalities = random_matrices(rng, 12, 12)
    for matrix in matrices:
        matrix[:, :, 0] = inside(rng, len(matrix), matrix.shape[1] - 1)
    equalities[:, 0] = 0
    cones = tuple(block_of(matrix, inside(rng, len(matrix), matrix.shape[1] - 1)) for matrix in matrices)
    return ConeProgram(np.r_[-1, rng.normal(size=11)], cones, equalities, np.zeros(len(equalities)))


def badly_scaled(program, seed):
    """The same program in other units: rows over twelve decades and variables over eight."""
    rng = np.random.default_rng(seed)
    columns = 10 ** rng.uniform(-4, 4, len(program.cost)).repeat(2)[: len(program.cost)]
    cones = []
    for block in program.cones:
        rows = 10 ** rng.uniform(-6, 6, (len(block), 1))
        tail = block.tail * rows[:, None] * columns
        cones.append(Cones(block.head * rows * columns, block.head_offset * rows[:, 0], tail, block.tail_offset * rows))
    weights = program.l1_weights * columns[: 2 * len(program.l1_weights) : 2]
    return ConeProgram(program.cost * columns, tuple(cones), program.equalities * columns, program.targets, weights)


def assert_optimal(program, result, optimum):
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(optimum, rel=2e-5, abs=2e-5)
    assert program.equalities @ result.x == pytest.approx(program.targets, abs=2e-5)
    for block in program.cones:
        left, right = block.sides(result.x)
        size = np.abs(block.head) @ np.abs(result.x) + np.abs(block.head_offset)
        assert np.all(left - right <= 2e-5 * size)


@every_solver
@every_seed
@pytest.mark.parametrize("deficient", [False, True], ids=["full-rank", "rank-deficient"])
@pytest.mark.parametrize("l1", [False, True], ids=["linear", "l1"])
@pytest.mark.parametrize("scaled", [False, True], ids=["plain", "badly-scaled"])
def test_finds_a_planted_optimum(solver, seed, deficient, l1, scaled):
    program, optimum = planted_optimum(seed, deficient=deficient, l1=l1)
    program = badly_scaled(program, seed) if scaled else program
    assert_optimal(program, solve(program, solver, successors=()), optimum)


@every_solver
@every_seed
def test_duals_lie_in_their_cones_and_balance_the_cost(solver, seed):
    program, _ = planted_optimum(seed)
    result = solve(program, solver, successors=())
    force = result.equality_duals @ program.equalities
    for block, z in zip(program.cones, result.duals, strict=True):
        assert np.all(np.linalg.norm(z[:, 1:], axis=1) <= z[:, 0] + 1e-6)
        force = force + z[:, 0] @ block.head + np.einsum("id,idn->n", z[:, 1:], block.tail)
    assert force == pytest.approx(program.cost, abs=1e-4)


@every_solver
@every_seed
@pytest.mark.parametrize("scaled", [False, True], ids=["plain", "badly-scaled"])
@pytest.mark.parametrize(
    ("make", "status"), [(planted_infeasible, Status.INFEASIBLE), (planted_unbounded, Status.UNBOUNDED)]
)
def test_names_programs_without_an_optimum(solver, seed, scaled, make, status):
    program = badly_scaled(make(seed), seed) if scaled else make(seed)
    assert solve(program, solver, successors=()).status is status


@every_solver
def test_a_variable_in_no_constraint_makes_a_program_unbounded(solver):
    program = ConeProgram(np.ones(2), (Cones.linear(np.eye(1, 2), np.ones(1)),), np.zeros((0, 2)), np.zeros(0))
    assert solve(program, solver, successors=()).status is Status.UNBOUNDED


@every_solver
def test_contradictory_equalities_are_infeasible(solver):
    program = ConeProgram(np.zeros(2), (), np.ones((2, 2)), np.array([1.0, 2.0]), np.ones(1))
    assert solve(program, solver).status is Status.INFEASIBLE


@every_solver
def test_least_l1_under_one_complex_equality_uses_the_strongest_column(solver):
    row = np.array([[[1 + 1j, 3 - 4j, 2j]]])
    program = ConeProgram(np.zeros(6), (), real_form(row, 6)[0], np.array([1.0, 0.0]), np.ones(3))
    assert solve(program, solver, successors=()).x.view(complex) == pytest.approx([0, 1 / (3 - 4j), 0], abs=1e-5)


@pytest.mark.parametrize(("bound", "status"), [(0.50001, Status.OPTIMAL), (0.49999, Status.INFEASIBLE)])
def test_the_dense_solver_decides_a_near_thing(bound, status):
    """Two numbers that add up to one cannot both be smaller than a half."""
    cones = Cones(np.zeros((2, 4)), np.full(2, bound), real_form(np.eye(2)[:, None] + 0j, 4), np.zeros((2, 2)))
    program = ConeProgram(np.arange(4.0), (cones,), real_form(np.ones((1, 1, 2), complex), 4)[0], np.array([1.0, 0]))
    assert solve(program, successors=()).status is status


def test_a_stall_is_not_called_infeasible_and_cvxpy_takes_over(monkeypatch):
    monkeypatch.setattr(dense, "_MAX_ITERATIONS", 2)
    program, optimum = planted_optimum(0)
    assert solve(program, successors=()).status is Status.STALLED
    assert_optimal(program, solve(program), optimum)
    monkeypatch.setitem(BACK_ENDS, "clarabel", lambda *_: Result(Status.STALLED))
    assert_optimal(program, solve(program), optimum)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_a_solver_whose_time_is_up_claims_nothing(solver):
    assert solve(replace(planted_optimum(0)[0], seconds=1e-9), solver).status is Status.STALLED


@every_solver
def test_an_empty_block_keeps_its_place_among_the_duals(solver):
    program, optimum = planted_optimum(1)
    empty = Cones.linear(np.zeros((0, len(program.cost))), np.zeros(0))
    program = replace(program, cones=(empty, *program.cones))
    result = solve(program, solver, successors=())
    assert_optimal(program, result, optimum)
    assert [len(duals) for duals in result.duals] == [len(block) for block in program.cones]


@every_seed
@pytest.mark.parametrize("size", [0, 1, 1e6])
def test_no_guess_changes_an_answer(seed, size):
    program, optimum = planted_optimum(seed, l1=True)
    guess = size * np.random.default_rng(seed).normal(size=len(program.cost))
    assert_optimal(program, solve(replace(program, guess=guess), successors=()), optimum)
    assert solve(replace(planted_infeasible(seed), guess=np.full(12, size)), successors=()).status is Status.INFEASIBLE


def test_a_ceiling_stops_only_programs_that_cannot_get_under_it():
    for seed in range(8):
        program, optimum = planted_optimum(seed)
        assert_optimal(program, solve(replace(program, ceiling=optimum + 1e-3)), optimum)
        assert solve(replace(program, ceiling=optimum - 1)).status is Status.INFEASIBLE


def test_rows_of_low_rank_give_clarabels_optimum():
    u, x = np.linspace(0.3, 1, 80), np.linspace(-2, 2, 100)
    rows = real_form(np.exp(2j * np.pi * np.outer(np.r_[u, -u], x))[:, None], 201)
    cones = Cones(np.tile(np.eye(1, 201, 200), (160, 1)), np.zeros(160), rows, np.zeros((160, 2)))
    anchor, weights = real_form(np.ones((1, 1, 100), complex), 201)[0], 0.1 * (1 + x**2 / 10)
    program = ConeProgram(np.eye(201)[200], (cones,), anchor, np.array([1.0, 0]), weights)
    assert low_rank(rows.reshape(-1, 201)) is not None
    assert_optimal(program, solve(program, successors=()), solve(program, "clarabel").objective)
