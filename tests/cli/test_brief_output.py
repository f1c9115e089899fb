"""What the commands print without --verbose."""

import re
import shlex

import pytest

_OPTIMIZE = ("optimize", "my city/reports.csv", "--cells", "my city/cells.csv")


@pytest.fixture
def in_city(leap):
    leap("simulate", "-o", "my city", "--cells", 12, "--reports-per-cell", 300, "--traffic-mbps", 3)
    return leap


def next_command(outcome):
    return shlex.split(outcome.out.splitlines()[-1].removeprefix("Next: leap "))


def test_a_plan_is_told_in_a_dozen_short_lines(in_city):
    brief, whole = in_city(*_OPTIMIZE), in_city(*_OPTIMIZE, "--verbose")
    lines = brief.out.splitlines()
    assert len(lines) <= 12
    assert max(map(len, lines)) <= 130
    assert re.match(r"Solved: the plan changes \d+ of 12 cells", lines[0])
    assert re.match(r"Predicted over today's settings.*x to .*x", lines[1])
    for said in ("on exact counts", "2 receive antennas", "without bandwidth_mhz has 10 MHz"):
        assert said in brief.out
    assert "UEs have" not in brief.out
    assert all(line in whole.out for line in in_city(*_OPTIMIZE, "--json").json["assumptions"])
    assert brief.err.count("warning:") == whole.err.count("warning:")


@pytest.mark.slow
def test_each_next_command_runs(in_city):
    outcome = in_city("ingest", *_OPTIMIZE[1:], "-o", "city.stats")
    for command in ("optimize", "evaluate", "export"):
        words = [{"FORMAT": "csv", "CELLS": _OPTIMIZE[-1]}.get(word, word) for word in next_command(outcome)]
        outcome = in_city(*words)
        assert (words[0], outcome.code) == (command, 0), outcome.err
    assert "leap verify plan.csv --cells 'my city/cells.csv'" in outcome.out
