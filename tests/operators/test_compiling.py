"""Kernels and helpers behave as numba's own compiled functions do."""

import gc

import numba
import pytest

from operators.jit.compiled import helper
from operators.jit.dispatch import Kernel


def test_a_helper_serves_kernels_and_python_and_is_translated_once_for_all_constants():
    @helper
    def scaled(x, factor=2):
        return x * factor

    @numba.njit
    def total(x):
        return scaled(x, 3) + scaled(x, factor=5) + scaled(x)

    assert total(1.5) == 15.0
    assert len(scaled.signatures) == 2  # with a factor, and without
    assert scaled(1.5, 4) == 6.0


@pytest.mark.parametrize("collecting", [True, False])
def test_a_failed_compilation_leaves_the_garbage_collector_as_it_was(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(numba.TypingError):
            Kernel(lambda x: x.missing, {}, {"nopython": True})(1.0)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
