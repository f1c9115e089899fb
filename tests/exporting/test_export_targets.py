"""Exporting the SINR targets of closed loops."""

import csv
import io
import random
import re
from xml.etree import ElementTree

import libconf
import pytest
import yaml
from leap_lte import InputError, export
from leap_lte.exporting.technologies import UnfitFormatError

CARRYING = [
    ("oai", "lte"),
    ("oai", "nr"),
    ("srsran", "lte"),
    ("srsran-project", "nr"),
    ("ericsson-bulkcm", "lte"),
    ("ericsson-cmedit", "lte"),
    ("csv", "nr"),
]


def table(count, technology="lte", **columns):
    ids = [f"C{row}" for row in range(count)]
    kinds = ("NRCellDU", "NRCELL") if technology == "nr" else ("EUtranCellFDD", "LNCEL")
    return {
        "cell_id": ids,
        "technology": [technology] * count,
        "fdn": [f"MeContext=A,Function=1,{kinds[0]}={name}" for name in ids],
        "dist_name": [f"MRBTS-1/BTS-1/{kinds[1]}-{row}" for row in range(count)],
        "local_cell_id": list(range(count)),
    } | columns


def plan(count, **columns):
    return {"cell_id": [f"C{row}" for row in range(count)], "p0_dbm": [-80] * count, "alpha": [1] * count} | columns


def values(form, text):
    """What a file sets in each cell, under the equipment's names, by parsers that share nothing with the product."""
    if form in ("oai", "srsran"):
        cells = [dict(cell) for cell in libconf.loads(text)["cells"]]
        return {cell.pop("cell_id"): cell for cell in cells}
    if form == "srsran-project":
        return {cell["cell_id"]: cell["pusch"] for cell in yaml.safe_load(text)["cells"]}
    if form == "ericsson-bulkcm":
        return {
            cell.get("id"): {value.tag.split("}")[1]: int(value.text) for value in cell[0][-1]}
            for cell in ElementTree.fromstring(text).iterfind(".//*[@modifier='update']")
        }
    if form == "ericsson-cmedit":
        return {
            line.split()[2].split("=")[-1]: {key: int(n) for key, n in re.findall(r"(\w+)=(-?\d+)", line.split()[3])}
            for line in text.splitlines()
        }
    return {
        row["cell_id"]: {key: float(value) for key, value in row.items() if re.fullmatch(r"[-0-9.]+", value)}
        for row in csv.DictReader(io.StringIO(text))
    }


def spelt(form, technology, target_db):
    if form == "oai":
        return {"pusch_TargetSNRx10" if technology == "nr" else "puSch10xSnr": 10 * target_db}
    names = {"srsran": "target_pusch_sinr", "srsran-project": "target_sinr", "csv": "closed_loop_target_db"}
    return {names.get(form, "rxSinrTargetClpc"): target_db}


@pytest.mark.parametrize(("form", "technology"), CARRYING)
def test_targets_are_set_and_rolled_back_and_stand_ins_never_are(form, technology):
    rng = random.Random(form)
    old = [rng.randint(3, 27) for _ in range(20)] + [0, 1]
    new = [target + rng.randint(-3, 3) for target in old[:20]] + [1, 0]
    files = export(
        plan(22, closed_loop_target_db=new, old_closed_loop_target_db=old),
        table(22, technology, closed_loop_target_db=old),
        form,
    )
    changed = [row for row in range(22) if old[row] != new[row]]
    assert (files.changed, files.without_rollback) == ([f"C{row}" for row in changed], [])
    for text, targets in ((files.change, new), (files.rollback, old)):
        assert values(form, text) == {f"C{row}": spelt(form, technology, targets[row]) for row in changed}


def test_a_stand_in_does_not_replace_a_p0_that_is_known_by_the_time_of_export(caplog):
    cells = table(2, p0_dbm=[-96, -96], alpha=[0.8, 0.8])
    planned = plan(2, closed_loop_target_db=[17.5, None], old_closed_loop_target_db=[20.5, None])
    files = export(planned, cells, "oai", allow_large_steps=True)
    assert values("oai", files.change) == {
        "C0": {"puSch10xSnr": 175},
        "C1": {"pusch_p0_Nominal": -80, "pusch_alpha": "AL1"},
    }
    assert values("oai", files.rollback)["C0"] == {"puSch10xSnr": 205}
    assert "'C0' are under a closed loop, and keep today's P0" in caplog.text
    assert export(planned, cells, "csv", allow_large_steps=True).change.splitlines() == [
        "cell_id,p0_dbm,alpha,closed_loop_target_db",
        "C0,-96,0.8,17.5",
        "C1,-80,1.0,",
    ]


def test_a_hand_made_plan_may_change_both(caplog):
    cells = table(1, p0_dbm=[-96], alpha=[0.8], closed_loop_target_db=[20])
    files = export(plan(1, closed_loop_target_db=[18]), cells, "ericsson-cmedit", allow_large_steps=True)
    assert files.change.endswith(" pZeroNominalPusch=-80,alpha=10,rxSinrTargetClpc=18\n")
    assert files.rollback.endswith(" pZeroNominalPusch=-96,alpha=8,rxSinrTargetClpc=20\n")
    assert "a closed loop may override the new P0 and alpha of 1 cell(s): 'C0'" in caplog.text


@pytest.mark.parametrize(
    ("form", "technology"), [("nokia-raml", "lte"), ("nokia-raml", "nr"), ("huawei-mml", "lte"), ("cmedit", "nr")]
)
def test_a_format_without_a_name_for_the_target_refuses_until_the_cell_is_locked(form, technology):
    cells = table(2, technology, p0_dbm=[-80, -82], alpha=[1, 1], closed_loop_target_db=[20, None])
    planned = plan(2, closed_loop_target_db=[18, None])
    with pytest.raises(UnfitFormatError, match=r"no known name for the SINR target.*'C0'\. Use --format csv"):
        export(planned, cells, form)
    assert export(planned, cells | {"locked": [True, False]}, form).changed == ["C1"]


@pytest.mark.parametrize(
    ("form", "technology", "old", "new", "cause"),
    [
        ("srsran", "lte", 1, -1, "plan's SINR target in 'C0': -1 is under 0 dB"),
        ("srsran", "lte", 20.5, 18, "today's SINR target in 'C0': 20.5 is not a multiple of 1 dB"),
        ("srsran-project", "nr", 29, 31, "31 is over 30 dB"),
        ("oai", "nr", 20, 18.25, "not a multiple of 0.1 dB"),
    ],
)
def test_a_target_that_the_equipment_does_not_take_is_refused(form, technology, old, new, cause):
    with pytest.raises(UnfitFormatError, match=cause):
        export(plan(1, closed_loop_target_db=[new]), table(1, technology, closed_loop_target_db=[old]), form)


def test_an_unknown_target_has_no_rollback():
    planned = plan(1, closed_loop_target_db=[18])
    with pytest.raises(InputError, match="no present closed_loop_target_db for 'C0'"):
        export(planned, table(1), "oai")
    files = export(planned, table(1), "oai", allow_no_rollback=True)
    assert (files.without_rollback, values("oai", files.rollback)) == (["C0"], {})


def test_todays_target_comes_from_the_table_and_a_loop_that_is_off_gets_none(caplog):
    cells = table(2, closed_loop_target_db=[23, None], power_control_mode=[None, "open"])
    files = export(plan(2, closed_loop_target_db=[18, 18], old_closed_loop_target_db=[20, 20]), cells, "srsran")
    assert values("srsran", files.rollback) == {"C0": {"target_pusch_sinr": 23}}
    assert "'C0' have changed since the plan was made" in caplog.text
    assert "'C1' steer to no SINR target today" in caplog.text


def test_a_cell_with_the_status_closed_loop_is_never_changed():
    cells = table(3, p0_dbm=[-90, None, -90], alpha=[1, None, 1])
    files = export(plan(3, status=["closed_loop", "closed_loop+over_cap", "ok"]), cells, "csv")
    assert files.change == "cell_id,p0_dbm,alpha\nC2,-80,1.0\n"


def test_oai_says_that_its_loop_undoes_p0_and_only_then(caplog):
    cells = table(1, p0_dbm=[-80], alpha=[1], closed_loop_target_db=[20])
    assert "steer UEs back" not in export(plan(1, closed_loop_target_db=[18]), cells, "oai").change + caplog.text
    assert "steer UEs back" in export(plan(1), table(1, p0_dbm=[-90], alpha=[1]), "oai").change
    assert "steer UEs back" in caplog.text
