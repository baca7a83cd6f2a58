import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from wakemark.sim.arrays import LinearMap, square_root


@given(st.integers(0, 999), st.integers(1, 9), st.integers(1, 12), st.sampled_from([1, 7, 600]), st.floats(0, 1))
def test_a_linear_map_is_a_matrix_product_with_the_same_bits_in_any_batch(seed, rows, columns, trials, density):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < density)
    signal, offset = rng.normal(size=(columns, trials)), rng.normal(size=rows)
    result = LinearMap(matrix)(signal, offset=offset)
    np.testing.assert_allclose(result, matrix @ signal + offset[:, None], atol=1e-12)
    assert np.array_equal(LinearMap(matrix)(signal[:, -1:].copy(), offset=offset), result[:, -1:])


def test_a_singular_covariance_has_a_square_root():
    root = square_root(np.ones((3, 3)))
    np.testing.assert_allclose(root @ root.T, np.ones((3, 3)))
