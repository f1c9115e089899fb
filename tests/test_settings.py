"""What is derived from the declaration of a setting, and which settings count as given."""

import copy
import dataclasses
import pickle
import re
from pathlib import Path

import pytest
from leap_lte import InputError, RunOptions, Settings
from leap_lte.planning.plan_record import SETTING_COLUMNS
from leap_lte.settings import BIN_DB, SETTINGS
from leap_lte.tables.mapping import Mapping

REFERENCE = (Path(__file__).parents[1] / "docs/reference.md").read_text()
DECLARED = (*SETTINGS.values(), BIN_DB)
FOLDERS = {"inbox": "in", "outbox": "out", "cells": "cells.csv"}


def section(title):
    return REFERENCE.partition(f"# {title}\n")[2].partition("\n#")[0]


def test_the_reference_lists_every_setting_as_it_is_declared():
    rows = [line for line in section("Settings").splitlines() if line.startswith("| `")]
    assert rows == [f"| `{one.name}` | {one.default_text} | {one.allowed_text} | {one.help} |" for one in DECLARED]
    assert all(f"`{column.removeprefix('setting_')}`" in section("What a plan records") for column in SETTING_COLUMNS)


def test_every_field_is_declared_and_documented():
    assert list(SETTINGS) == [field.name for field in dataclasses.fields(Settings)]
    assert all(one.group and (one.limits or one.choices or one.kind is bool) for one in SETTINGS.values())
    for cls in (Settings, RunOptions):
        assert all(f" {field.name}: " in cls.__doc__ for field in dataclasses.fields(cls))


def test_the_help_shows_every_flag_with_its_default(leap):
    text = re.sub(r"\s", "", leap("run", "--help").out)
    assert all(f"--{one.name.replace('_', '-')}" in text for one in DECLARED)
    for shown in ("[-60 to 60 dBm; default: 20 dBm]", "[0 to 1; default: 0.15]", "default: 900 s]", "--iot-cap"):
        assert shown.replace(" ", "") in text


@pytest.mark.parametrize("one", SETTINGS.values(), ids=list(SETTINGS))
def test_values_outside_the_declaration_are_refused(one):
    bad = ["many", [1], *([] if one.default is None else [None])]
    if one.limits:
        bad += [one.limits[0] - 1, True, float("nan"), *([1.5] if one.kind is int else [])]
        assert type(getattr(Settings(**{one.name: one.limits[0]}), one.name)) is one.kind
    for value in bad:
        with pytest.raises(InputError, match=f"^{one.name} must be"):
            Settings(**{one.name: value})


def test_the_loop_and_the_mapping_are_checked_likewise():
    with pytest.raises(InputError, match="window must be a whole number of at least 1"):
        RunOptions(**FOLDERS, window=2.5)
    with pytest.raises(InputError, match="metrics must be text"):
        RunOptions(**FOLDERS, metrics=3)
    with pytest.raises(InputError, match=r"rsrp in \[reports\] must be one of dbm, index"):
        Mapping.of({"reports": {"rsrp": "dB"}})
    assert "hunter2" not in repr(RunOptions(**FOLDERS, db="postgresql://leap:hunter2@db/leap"))


@pytest.mark.parametrize(
    "carry",
    [
        lambda settings: Settings.of(settings, seed=4),
        lambda settings: dataclasses.replace(settings, seed=4),
        lambda settings: dataclasses.replace(pickle.loads(pickle.dumps(settings)), seed=4),
        lambda settings: dataclasses.replace(copy.deepcopy(settings), seed=4),
        lambda settings: Settings(**dataclasses.asdict(settings) | {"seed": 4}),
        lambda settings: Settings(**vars(settings) | {"seed": 4}),
    ],
)
def test_what_was_given_stays_given_and_nothing_else_becomes_so(carry):
    bare, explicit = carry(Settings()), carry(Settings(pmax_dbm=20))
    assert (bare.given, explicit.given) == ({"seed": 4}, {"seed": 4, "pmax_dbm": 20})
    assert (bare, hash(bare), bare.pmax_dbm) == (explicit, hash(explicit), 20)


def test_a_default_value_can_be_given():
    assert Settings.of(Settings(calibrate=True), cushion_db=None).given == {"calibrate": True, "cushion_db": None}
    assert dataclasses.replace(Settings(), pmax_dbm=20.0).given == {"pmax_dbm": 20}
