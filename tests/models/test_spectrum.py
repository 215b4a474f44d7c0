"""Arnoldi's eigenvalues of a large matrix, against a closed form."""

import numpy as np
import pytest
from gainsmith.models.spectrum import decay_rate, fastest, reduced, slowest

N = 600
DIFFUSION = np.eye(N, k=1) + np.eye(N, k=-1) - 2 * np.eye(N)
LEAST = 4 * np.sin(np.pi / (2 * N + 2)) ** 2


def test_the_extreme_modes_of_diffusion_need_no_dense_solver(monkeypatch):
    monkeypatch.delattr(np.linalg, "eigvals")
    assert [slowest(DIFFUSION), decay_rate(DIFFUSION)] == pytest.approx([LEAST, LEAST], rel=1e-8)
    assert fastest(DIFFUSION) == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("growth", [1e-3, 1e-6, -1e-6])
def test_a_slow_or_growing_oscillation_far_from_zero_is_found(growth):
    A = np.block([[DIFFUSION, np.zeros((N, 2))], [np.zeros((2, N)), np.array([[growth, 2], [-2, growth]])]])
    assert decay_rate(A) == pytest.approx(-growth, rel=1e-5)


def test_a_constant_state_has_no_rate():
    A = np.pad(DIFFUSION, (0, 1))
    assert slowest(A) == pytest.approx(LEAST) and decay_rate(A) <= 0


def test_a_reduced_system_has_the_steady_gain_of_the_whole():
    A, B, C = reduced(DIFFUSION, np.eye(N, 1), np.eye(1, N, 2))
    assert len(A) < N / 5 and -(C @ np.linalg.solve(A, B)).item() == pytest.approx((N - 2) / (N + 1), rel=1e-6)
