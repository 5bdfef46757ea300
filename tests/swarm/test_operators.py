from math import exp

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sso_tune._swarm import operators as op

# Table 1 of the paper: five females, then three males.
TABLE_POSITIONS = np.array(
    [
        (-1.9, 0.3),
        (1.4, 1.1),
        (1.5, 0.2),
        (0.4, 1),
        (1, -1.5),
        (-1.3, -1.9),
        (0.9, 0.7),
        (0.8, -2.6),
    ]
)
TABLE_WEIGHTS = np.array([0, 0.57, 0.42, 1, 0.78, 0.28, 0.57, 0.42])


def on_a_line(*xs):
    positions = np.array(xs, dtype=float)[:, None]
    return positions, op.squared_distances(positions, positions)


@pytest.mark.parametrize(("rand", "females"), [(0, 45), (0.5, 38), (1, 32)])
def test_females_are_65_to_90_percent(rand, females):
    assert op.count_females(50, rand) == females


@pytest.mark.parametrize("rand", [0, 1])
def test_two_spiders_are_one_of_each_sex(rand):
    assert op.count_females(2, rand) == 1


@pytest.mark.parametrize(
    ("losses", "expected"),
    [
        ([1, 2, 5], [1, 0.75, 0]),
        ([3, 3], [1, 1]),
        ([1, np.inf, 3], [1, 0, 0]),
        ([np.inf, np.inf], [0, 0]),
        ([-np.inf, 0, 2], [1, 1, 0]),
        ([-1.5e308, 0, 1.5e308], [1, 0.5, 0]),
    ],
)
def test_weights_run_from_worst_to_best(losses, expected):
    assert_allclose(op.weights(np.array(losses, dtype=float)), expected)


def test_rank_weights_ignore_size_and_share_ties():
    assert_allclose(op.rank_weights(np.array([1e9, 2, 2, 1, 3])), [0, 0.75, 0.75, 1, 0.25])


def test_distances_survive_a_tiny_colony_far_from_the_origin():
    points = 1e6 + np.array([[0, 0], [3, 4]]) * 2.0**-20
    assert_allclose(op.squared_distances(points, points) * 2.0**40, [[0, 25], [25, 0]])


def test_vibration_fades_with_squared_distance():
    assert_allclose(op.vibration(np.array([0.5, 1]), np.array([4, 0])), [0.5 * exp(-4), 1])


def test_the_nearest_heavier_spider_is_found_and_the_best_has_itself():
    _, squared = on_a_line(0, 1, 3, 4)
    assert op.nearest_heavier(np.array([0.5, 0.2, 0.5, 1]), squared).tolist() == [3, 0, 3, 3]


def test_scatter_spans_the_box():
    assert_allclose(
        op.scatter(np.array([-2, 10]), np.array([2, 20]), np.array([0.25, 1])), [-1, 20]
    )


def test_the_random_term_is_at_most_half_a_unit():
    assert_allclose(op.random_term(np.array([0.5]), np.array([[0, 1]])), [[-0.25, 0.25]])


@pytest.mark.parametrize(("attracted", "sign"), [(True, 1), (False, -1)])
def test_a_female_follows_or_flees_her_heavier_neighbour_and_the_best(attracted, sign):
    positions, squared = on_a_line(0, 1, 2)
    moved = op.move_females(
        positions,
        np.array([0, 0.5, 1]),
        squared,
        alpha=np.array([0.2]),
        beta=np.array([0.4]),
        attracted=np.array([attracted]),
        noise=np.array([[0.1]]),
    )
    assert_allclose(moved, [[sign * (0.2 * 0.5 * exp(-1) * 1 + 0.4 * exp(-4) * 2) + 0.1]])


def test_a_dominant_male_courts_and_the_others_gather_without_noise():
    positions, squared = on_a_line(0, 1, 2, 4)
    weight = np.array([0.8, 1, 0.5, 0.5])
    moved = op.move_males(
        positions, weight, squared, alpha=np.full(3, 0.5), noise=np.full((3, 1), 0.1)
    )
    mean = (1 * 1 + 2 * 0.5 + 4 * 0.5) / 2
    assert_allclose(
        moved[:, 0], [1 - 0.5 * 0.8 * exp(-1) + 0.1, 2 + (mean - 2) / 2, 4 + (mean - 4) / 2]
    )


@pytest.mark.parametrize(
    ("weights", "dominant"),
    [
        ([0.9], [0]),
        ([1, 1, 1], [0, 0, 0]),
        ([0.1, 0.9, 0.5], [0, 1, 0]),
        ([4, 1, 3, 2], [1, 0, 1, 0]),
    ],
)
def test_dominant_males_are_above_the_median(weights, dominant):
    assert_array_equal(op.dominant_males(np.array(weights)), dominant)


def test_weightless_males_gather_at_their_plain_mean():
    assert_allclose(op.weighted_mean(np.array([[0.0], [4.0]]), np.zeros(2)), [2])


def test_the_mating_radius_is_half_the_mean_width():
    assert op.mating_radius(np.array([0, -5]), np.array([2, 5])) == 3


def test_the_roulette_matches_table_1():
    squared = op.squared_distances(TABLE_POSITIONS, TABLE_POSITIONS)
    groups = op.mating_groups(TABLE_WEIGHTS, squared, n_females=5, radius=1.5)
    assert [np.flatnonzero(group).tolist() for group in groups] == [[1, 2, 3, 6]]
    chances = op.influence(TABLE_WEIGHTS, groups)
    assert chances.round(2).tolist() == [[0, 0.22, 0.16, 0.39, 0, 0, 0.22, 0]]
    assert op.mate(TABLE_POSITIONS, chances, np.array([[0.9, 0.1]])).tolist() == [[0.9, 1.1]]


def test_parents_pass_on_coordinates_in_proportion_and_outsiders_never():
    chances = np.tile([0, 0.25, 0, 0.75, 0], (1000, 1))
    broods = op.mate(np.arange(5.0)[:, None], chances, np.arange(1000)[:, None] / 1000)
    assert np.bincount(broods[:, 0].astype(int)).tolist() == [0, 250, 0, 750]


def test_a_male_with_no_female_in_range_does_not_mate():
    squared = op.squared_distances(TABLE_POSITIONS, TABLE_POSITIONS)
    assert len(op.mating_groups(TABLE_WEIGHTS, squared, n_females=5, radius=0.1)) == 0


def test_weightless_parents_share_equally():
    assert op.influence(np.zeros(3), np.array([[True, False, True]])).tolist() == [[0.5, 0, 0.5]]
