import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import Paper, radius
from wakemark.agents import design
from wakemark.sim import InputError

rngs = st.integers(0, 10**6).map(np.random.default_rng)


def controllable(A, b):
    """The Popov-Belevitch-Hautus test."""
    pencils = (np.column_stack([A - value * np.eye(len(A)), b]) for value in np.linalg.eigvals(A))
    return all(np.linalg.svd(pencil, compute_uv=False)[-1] > 1e-9 for pencil in pencils)


@given(rngs, st.integers(1, 6), st.floats(0.2, 0.95))
def test_algorithm_1_gives_every_eigenvalue_the_radius_and_every_column_control(rng, p, wanted):
    A, B = rng.normal(size=(2, p, p))
    closed = A + B @ design.cyclic(A, B, wanted)
    np.testing.assert_allclose(np.abs(np.linalg.eigvals(closed)), wanted, rtol=1e-6)
    assert all(controllable(closed, column) for column in B.T)


@given(rngs, st.integers(2, 6), st.booleans())
def test_heymanns_lemma_gives_control_through_one_column(rng, p, identity):
    A, B = (np.eye(p), rng.normal(size=(p, p))) if identity else (rng.normal(size=(p, p)), rng.normal(size=(p, 2)))
    assert controllable(A + B @ design.heymann(A, B, B[:, 0]), B[:, 0])


@given(rngs, st.integers(3, 6), st.integers(2, 4))
def test_algorithm_2_is_stable_and_meets_condition_1(rng, p, agents):
    A, common = rng.normal(size=(p, p)) / np.sqrt(p), rng.normal(size=p)
    inputs = [np.column_stack([common, rng.normal(size=p)]) @ rng.normal(size=(2, 2)) for _ in range(agents)]
    closed = A + np.hstack(inputs) @ design.shared_input(A, inputs)
    assert radius(closed) < 1
    assert all(controllable(closed, B) for B in inputs)  # so every watermark reaches every output


@given(rngs, st.integers(1, 4))
def test_lmi_gains_make_both_matrices_stable(rng, p):
    A, B, C = rng.normal(size=(p, p)) / np.sqrt(p), rng.normal(size=(p, p)), rng.normal(size=(p, p))
    closed = A + B @ design.lqr(A, B, np.eye(p), 10 * np.eye(p))
    try:
        L = design.lmi(A, closed, C)
    except InputError as error:
        assert "infeasible" in str(error)
        assert np.linalg.norm(closed - A, 2) >= 2  # otherwise Q = I and LC = −(A + closed) / 2 would do
    else:
        assert max(radius(A + L @ C), radius(closed + L @ C)) < 1


def test_lqr_and_kalman_match_python_control():
    A, B, C, W, Z = Paper.A, Paper.B, np.eye(5), 5e-5 * np.eye(5), 1e-3 * np.eye(5)
    np.testing.assert_allclose(design.lqr(A, B, C, np.eye(3)), -control.dlqr(A, B, C, np.eye(3))[0], atol=1e-9)
    np.testing.assert_allclose(design.kalman(A, C, W, Z), -control.dlqe(A, C, C, W, Z)[0], atol=1e-9)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: design.cyclic(Paper.A, Paper.B, 0.5), "square, invertible"),
        (lambda: design.shared_input(Paper.A, np.hsplit(Paper.B, 3)), "meet only in 0"),
        (lambda: design.heymann(np.eye(2), np.ones((2, 1)), np.ones(2)), "controllable"),
        (lambda: design.lmi(np.array([[3.0]]), np.zeros((1, 1)), np.eye(1)), "infeasible"),
    ],
)
def test_a_failed_premise_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
