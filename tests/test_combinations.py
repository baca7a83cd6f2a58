"""A seeded part of benchmarks/combinations.py."""

from itertools import combinations, product

import pytest
from combinations import FACTORS, covering, examine

CASES = covering()
CHEAP = [
    case
    for case in CASES
    if case["size"] == "3" and case["world"] != "road" and case["cars"] in ("cacc", "idm", "consensus")
]
QUICK = CHEAP[:4]


def test_every_pair_of_choices_is_covered():
    for a, b in combinations(FACTORS, 2):
        assert {(case[a], case[b]) for case in CASES} == set(product(FACTORS[a], FACTORS[b]))


@pytest.mark.parametrize("case", QUICK, ids=lambda case: ", ".join(case.values()))
def test_false_alarms_hold_nothing_collides_and_an_empty_attack_is_at_chance(case):
    outcome = examine(case, trials=150, precision=0.07)
    assert (outcome.faults, outcome.refusal) == ([], "")
