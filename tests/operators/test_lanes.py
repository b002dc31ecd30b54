"""Numbers with a lane for each ray, against NumPy."""

import math

import numpy as np

from operators.jit.compiled import helper
from operators.jit.exponential import exp, expm1
from operators.jit.lanes import (
    WIDTH,
    add_at,
    anywhere,
    as_lanes,
    flat,
    in_lane,
    lane_of,
    take,
    where,
    windows,
    with_lane,
)


@helper
def calculate(inputs, outputs):
    x, y, out = as_lanes(inputs)[0], as_lanes(inputs)[1], as_lanes(outputs)
    total = 1.0
    for _ in range(2):
        total -= x / y
    out[0] = total * -(x**3) + math.sqrt(abs(y)) + np.floor(x)
    out[1] = where((x < y) & (x >= -1) | (y > 2), min(x, 0.5), max(0, y))
    out[2] = with_lane(x, 3, in_lane(y, 5))
    out[3] = where(anywhere(x == in_lane(x, 7)), 1.0, 0.0) + where(anywhere(x != x), 2.0, 0.0)
    lane_of(out, 2)[3] = 7.0


@helper
def move(table, indices, taken, sums):
    row, column = as_lanes(indices)[0], as_lanes(indices)[1]
    as_lanes(taken)[0], as_lanes(taken)[1] = take(table, row, column, 2)
    as_lanes(taken)[2] = windows(flat(table))[3]
    add_at(as_lanes(sums), row, 1, column)


@helper
def exponentials(x, out):
    for i in range(len(x)):
        as_lanes(out)[0, i], as_lanes(out)[1, i] = exp(as_lanes(x)[i]), expm1(as_lanes(x)[i])


def test_arithmetic_acts_on_each_lane():
    x, y = inputs = np.array([[-1, 0.7, -1.5, 3.2, 0.2, 1.1, -0.3, 2.4], [0.4, 1.3, -1.2, 2.5, -0.6, 1.1, 0.9, 1.8]])
    out = np.zeros((4, WIDTH))
    calculate(inputs, out)
    np.testing.assert_allclose(out[0], (1 - 2 * x / y) * -(x**3) + np.sqrt(abs(y)) + np.floor(x), rtol=1e-13)
    np.testing.assert_array_equal(out[1], np.where((x < y) & (x >= -1) | (y > 2), x.clip(max=0.5), y.clip(0)))
    np.testing.assert_array_equal(out[2], np.where(np.arange(WIDTH) == 3, y[5], x))
    np.testing.assert_array_equal(out[3], np.where(np.arange(WIDTH) == 2, 7, 1))


def test_each_lane_reads_and_adds_at_its_own_index():
    rng = np.random.default_rng(1)
    table, (row, column) = rng.random((5, 6)), rng.integers(0, 5, (2, WIDTH))
    taken, sums, expected = np.zeros((3, WIDTH)), np.ones((5, 2, WIDTH)), np.ones((5, 2, WIDTH))
    move(table, np.array([row, column], float), taken, sums)
    expected[row, 1, np.arange(WIDTH)] += column
    np.testing.assert_array_equal(taken, [table[row, column], table[row, column + 1], table.ravel()[3 : 3 + WIDTH]])
    np.testing.assert_array_equal(sums, expected)


def test_exponentials_match_numpy_to_rounding():
    x = np.r_[np.linspace(-40, 10, 999), np.geomspace(1e-14, 1, 100), -np.geomspace(1e-14, 1, 100), np.nan]
    out = np.zeros((2, x.size // WIDTH, WIDTH))
    exponentials(x.reshape(-1, WIDTH), out)
    np.testing.assert_allclose(out.reshape(2, -1), [np.exp(x), np.expm1(x)], rtol=5e-15)
    np.testing.assert_allclose([exp(value) for value in x], np.exp(x), rtol=5e-15)
