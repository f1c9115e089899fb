"""The numbers that Python and the core both spell out agree."""

import math
import re
from pathlib import Path

from leap_lte.measurements.readers import mro
from leap_lte.measurements.readers.reports import Fault
from leap_lte.planning import problem

MEASUREMENTS = Path(__file__).resolve().parents[1] / "rust/core/src/measurements"


def constants(source):
    """Each public constant of an integer type. One that is not a plain sum fails the test."""
    return {
        name: sum(-(2**31) if term == "i32::MIN" else int(term) for term in value.split(" + "))
        for name, value in re.findall(r"pub const (\w+): [iu]\w+ = ([^;]+);", source)
    }


def test_faults_have_the_cores_numbers():
    source = (MEASUREMENTS / "screening.rs").read_text()
    in_core = constants(re.search(r"pub mod fault \{.*?\}", source, re.DOTALL)[0])
    assert max(Fault) < in_core.pop("LIMIT")
    assert len(in_core) > 1
    assert in_core == {name: Fault[name] for name in in_core}


def test_mro_markers_and_flags_are_the_cores():
    in_core = constants((MEASUREMENTS / "mro/values.rs").read_text())
    assert {"MISSING", "MALFORMED"} <= in_core.keys()
    assert in_core == {name: getattr(mro, f"_{name}") for name in in_core}


def test_a_plans_check_allows_the_cores_coupling_resolution_and_little_more():
    source = (MEASUREMENTS.parent / "throughput/options.rs").read_text()
    nats = float(re.search(r"\bresolution: f64 = ([^,]+),", source)[1])
    assert 0 <= problem._COUPLING_RESOLUTION_DB - 10 * math.log10(math.exp(nats)) < 0.005
