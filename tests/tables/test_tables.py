"""Tables as people save them."""

import gzip
import io
import re

import leap_lte
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from leap_lte import InputError

from tests.measurements.test_mro import zipped
from tests.mro_files import as_operator, mro_text


@pytest.fixture(scope="module")
def clean():
    """Tables with numeric ids, decimals, gaps and a column of non-ASCII text."""
    cells, reports = as_operator(leap_lte.simulate(9, reports_per_cell=25, neighbours=3))
    reports = reports.with_columns(pl.when(pl.int_range(pl.len()) % 3 > 0).then(pl.col("n3_cell", "n3_rsrp_dbm")))
    return {"cells": cells.with_columns(note=pl.lit("café")), "reports": reports.with_columns(note=pl.lit("café"))}


def text(table, **options):
    return table.write_csv(**options)


def binary(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def renamed(table, rename):
    return text(table.rename(rename))


SYNONYMS = {
    "cell_id": "ECI",
    "rs_power_dbm": "Reference Signal Power (dBm)",
    "serving_cell": "Cell ID",
    "serving_rsrp_dbm": "RSRP",
    "n1_cell": "Neighbor 1 Cell ID",
    "n1_rsrp_dbm": "NcRSRP1",
}
VARIANTS = {
    "bom": lambda t: text(t).encode("utf-8-sig"),
    "utf-16": lambda t: text(t, separator="\t").encode("utf-16"),
    "utf-16-no-bom": lambda t: text(t).encode("utf-16-be"),
    "gbk": lambda t: text(t).replace("café", "宏小区").encode("gbk"),
    "cp1252": lambda t: text(t).encode("cp1252"),
    "crlf": lambda t: text(t, line_terminator="\r\n"),
    "cr": lambda t: text(t, line_terminator="\r"),
    "no-last-line-end": lambda t: text(t).rstrip(),
    "pipes": lambda t: text(t, separator="|"),
    "decimal-comma": lambda t: text(t, separator=";", decimal_comma=True),
    "excel-sep-line": lambda t: "sep=;\n" + text(t, separator=";"),
    "quoted": lambda t: text(t, quote_style="always"),
    "spaces": lambda t: text(t, null_value=" ").replace(",", " , "),
    "title": lambda t: "Export, 3 May\n\n,,\n" + text(t),
    "empty-rows": lambda t: text(t).replace("\n", "\n\n,,,\n", 5) + "\n\n",
    "trailing-separator": lambda t: text(t).replace("\n", ",\n"),
    "upper-case": lambda t: renamed(t, lambda name: name.upper().replace("_", " ")),
    "synonyms": lambda t: renamed(t, lambda name: SYNONYMS.get(name, name)),
    "reversed-columns": lambda t: text(t.select(t.columns[::-1])),
    "float-ids": lambda t: text(t.cast({name: pl.Float64 for name in t.columns if name.endswith(("_cell", "_id"))})),
    **{
        f"empty-as-{marker}": lambda t, marker=marker: text(t, null_value=marker)
        for marker in ("NIL", "-", "-999", "2147483647", "N/A")
    },
    "gzip": lambda t: gzip.compress(text(t).encode()),
    "zip": lambda t: zipped(table=text(t)),
    "parquet": lambda t: binary(t.write_parquet),
    "xlsx": lambda t: binary(t.write_excel),
    "xlsx-offset": lambda t: binary(lambda file: t.write_excel(file, position="B4")),
}


def saved(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.slow
@pytest.mark.parametrize("which", ["cells", "reports"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_gives_the_identical_plan(clean, tmp_path, which, variant):
    found = leap_lte.ingest(**clean | {which: saved(tmp_path / "table", VARIANTS[variant](clean[which]))})
    expected = leap_lte.ingest(**clean)
    assert (found, found.account) == (expected, expected.account)
    assert leap_lte.optimize(found).table.equals(leap_lte.optimize(expected).table)


def test_rsrp_as_an_index_is_recognised_and_said(clean):
    found = leap_lte.ingest(clean["reports"].with_columns(pl.col("^.*_rsrp_dbm$") + 140.5), clean["cells"])
    assert found == leap_lte.ingest(**clean)
    assert "index" in found.account.notes[0]


@pytest.mark.parametrize(
    ("which", "change", "cause", "cure"),
    [
        ("cells", pl.col("rs_power_dbm") * 10, "row 2: rs_power_dbm.*tenths", {"scale": {"rs_power_dbm": 0.1}}),
        (
            "reports",
            pl.col("^.*_rsrp_dbm$") * 10,
            "row 2: .*tenths",
            {"scale": {"serving_rsrp_dbm": 0.1, "neighbour_rsrp_dbm": 0.1}},
        ),
        (
            "reports",
            -pl.col("^.*_rsrp_dbm$"),
            "without its sign",
            {"scale": {"serving_rsrp_dbm": -1, "neighbour_rsrp_dbm": -1}},
        ),
        (
            "cells",
            [pl.col("cell_id").alias("real"), pl.col("cell_id") + "9"],
            "only 0% of the cell ids",
            {"columns": {"cell_id": "real"}},
        ),
    ],
)
def test_a_misreading_stops_the_run_and_a_mapping_cures_it(clean, tmp_path, which, change, cause, cure):
    tables = clean | {which: saved(tmp_path / "table.csv", text(clean[which].with_columns(change)))}
    with pytest.raises(InputError, match=cause):
        leap_lte.ingest(**tables)
    assert leap_lte.ingest(**tables, mapping={which: cure}) == leap_lte.ingest(**clean)


@pytest.mark.slow
def test_the_published_shanghai_files_need_only_the_documented_mapping(leap, shared, tmp_path, pytestconfig):
    mapping = re.search("```toml\n(.*?)```", (pytestconfig.rootpath / "docs/inputs.md").read_text(), re.DOTALL)[1]
    folder = shared / "data/shanghai/as-exported"
    command = "optimize", folder / "reports.csv.gz", "--cells", folder / "cells.csv.gz", "--mapping"
    assert len(mapping.splitlines()) <= 20
    assert leap(*command, saved(tmp_path / "right.toml", mapping)).code == 0
    carriers = pl.read_csv(folder / "reports.csv.gz")["Freq_1"].cast(pl.Int64)
    assert set(pl.read_csv("plan.csv")["earfcn"]) == set(carriers.filter(carriers > 0))
    wrong = leap(*command, saved(tmp_path / "wrong.toml", mapping.replace('"ECGI"', '"ECGI_Raw"')))
    assert (wrong.code, "of the cell ids match" in wrong.err) == (2, True)


@pytest.fixture(scope="module")
def samples(clean, tmp_path_factory):
    """Each kind of file, with the call that reads it."""
    cells, reports = clean["cells"].with_columns(p0_dbm=-90, alpha=0.8), clean["reports"].drop("note").head(12)
    cells = cells.with_columns(
        dist_name="MRBTS-1/LNBTS-1/LNCEL-" + pl.col("pci").cast(pl.String),
        fdn="MeContext=A,EUtranCellFDD=" + pl.col("cell_id"),
    )
    statistics, folder = leap_lte.ingest(reports, cells), tmp_path_factory.mktemp("samples")
    statistics.save(folder / "statistics")
    (plan := leap_lte.optimize(statistics, guardrails=False)).write(folder / "plan")
    xml = mro_text(cells, reports, "zte").encode()

    def count(path):
        account = leap_lte.ingest(path, cells).account
        assert account.reports_read == account.reports_used + sum(account.dropped.values())

    return {
        **{name: (VARIANTS[name](reports), count) for name in ("bom", "utf-16", "gzip", "zip", "parquet", "xlsx")},
        "quoted": (VARIANTS["quoted"](reports).encode(), count),
        "mro": (xml, count),
        "mro-archive": (zipped(a=gzip.compress(xml)), count),
        "cells": (text(cells).encode(), lambda path: leap_lte.optimize(reports, cells=path)),
        "plan": ((folder / "plan").read_bytes(), lambda path: leap_lte.export(path, cells, "csv")),
        "statistics": ((folder / "statistics").read_bytes(), leap_lte.optimize),
        **{
            name: (leap_lte.export(plan, cells, name).change.encode(), leap_lte.read_settings)
            for name in ("raml", "bulkcm")
        },
    }


_INSERTS = st.binary(max_size=3) | st.sampled_from(
    [b'"', b"\n", b",", b"<", b"&", b"9" * 25, b"e308", b"-", b"nan", b"inf"]
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        "bom",
        "utf-16",
        "gzip",
        "zip",
        "parquet",
        "xlsx",
        "quoted",
        "mro",
        "mro-archive",
        "cells",
        "plan",
        "statistics",
        "raml",
        "bulkcm",
    ],
)
@settings(max_examples=60)
@given(seed=st.integers(0, 2**32), inserts=st.lists(_INSERTS, min_size=1, max_size=4), same_length=st.booleans())
def test_a_damaged_file_is_read_or_refused_by_name(samples, tmp_path_factory, kind, seed, inserts, same_length):
    (content, read), rng = samples[kind], np.random.default_rng(seed)
    for insert in inserts:
        at = rng.integers(len(content))
        content = content[:at] + insert + content[at + (len(insert) if same_length else rng.choice([0, 1, 40])) :]
    path, message = saved(tmp_path_factory.getbasetemp() / "damaged", content), "damaged"
    try:
        read(path)
    except InputError as error:
        message = str(error)
    assert "damaged" in message or "the cell table" in message or "cells table" in message
