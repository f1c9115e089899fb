"""Whatever `leap_lte.ingest` or a setting accepts comes back from the store."""

import dataclasses
import hashlib
import json
import math
from datetime import date, timedelta
from decimal import Decimal

import leap_lte
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from leap_lte import InputError, Settings, Store
from leap_lte.settings import SETTINGS
from leap_lte.store import digests, json_columns

from tests.loop_site import heard, ring

UNUSED_COLUMNS = [
    pl.Series([b"\xff\x00"]),
    pl.Series([[b"\xff"]]),
    pl.Series([[b"\xff"]], dtype=pl.Array(pl.Binary, 1)),
    pl.Series([{"key": [b"\xfe"], "count": 1}]),
    pl.Series([object()], dtype=pl.Object),
    pl.Series([2**63 - 1]).cast(pl.Datetime("ms")),
    pl.Series([2**63 - 1]).cast(pl.Datetime("us", "Asia/Kolkata")),
    pl.Series([2**31 - 1], dtype=pl.Int32).cast(pl.Date),
    pl.Series([2**63 - 1]).cast(pl.Duration("ms")),
    pl.Series([2**100], dtype=pl.Int128),
    pl.Series(["\0\"'小"], dtype=pl.Categorical),
    *(pl.Series([value]) for value in (None, math.nan, -math.inf, Decimal("1.5"), date(1, 1, 1), timedelta(3), [[]])),
]


class OnlyAStream:
    def __init__(self, table):
        self.__arrow_c_stream__ = table.to_arrow().to_reader().__arrow_c_stream__


FORMS = {
    "lazy": pl.DataFrame.lazy,
    "lazy, failing in an unused column": lambda table: table.lazy().with_columns(x=pl.col("n1_cell").cast(pl.Int8)),
    "pandas": pl.DataFrame.to_pandas,
    "dictionary": lambda table: table.to_dict(as_series=False),
    "arrow": pl.DataFrame.to_arrow,
    "reader": lambda table: table.to_arrow().to_reader(),
    "stream": OnlyAStream,
    "statistics": lambda table: leap_lte.ingest(table, ring()),
}


@pytest.mark.slow
def test_an_unused_column_of_any_type_is_no_obstacle(db):
    store = Store(db)
    tables = [
        heard(seed, each=3).with_columns(column.gather([0] * 30).alias("\0 Infinity é"))
        for seed, column in enumerate(UNUSED_COLUMNS)
    ]
    assert store.ingest(tables, ring()).accounts["the reports table"].reports_used == 30 * len(tables)
    assert len(store.ingest(tables).duplicates) == len(tables)
    direct = leap_lte.ingest(tables, ring())
    assert (store.statistics(), store.statistics().columns["reports"]) == (direct, direct.columns["reports"])


def test_an_unused_column_may_have_any_name(tmp_path):
    store = Store(tmp_path / "leap.db")
    for seed, name in enumerate(["", "*", "^n.*$"]):
        table = pl.DataFrame(heard(seed, each=3).to_dict() | {name: [b"\xff"] * 30})
        assert store.ingest(table, ring()).statistics == leap_lte.ingest(table, ring())


def test_every_form_of_table_counts_once(db):
    def tables():
        return (form(heard(seed, each=3)) for seed, form in enumerate(FORMS.values()))

    store = Store(db)
    assert store.ingest(tables(), ring()).duplicates == []
    assert len(store.ingest(tables()).duplicates) == len(FORMS)
    assert store.statistics() == leap_lte.ingest(tables(), ring())
    assert store.statistics().reports.sum() == 30 * len(FORMS)


def test_a_stream_that_breaks_is_left_out_whole(tmp_path):
    batch = heard(1).to_arrow().to_batches()[0]

    def next_batch(position):
        if position == 1:
            raise ValueError("the query was cancelled")
        return batch

    broken = pa.RecordBatchReader.from_batches(batch.schema, map(next_batch, range(3)))
    store = Store(tmp_path / "leap.db")
    skipped = store.ingest([broken, 7, heard(0)], ring()).statistics.account.skipped_files
    assert ["cancelled" in skipped[0], "not int" in skipped[1]] == [True, True]
    assert store.statistics() == leap_lte.ingest(heard(0), ring())


def test_a_table_has_the_digest_that_released_stores_hold():
    table = pl.DataFrame({"serving_cell": ["A", None], "rsrp": [-80.5, 1.0]})
    lines = b'{"serving_cell":"A","rsrp":-80.5}\n{"serving_cell":null,"rsrp":1.0}\n'
    assert digests.digest_of(table) == hashlib.sha256(lines).hexdigest()


def test_a_new_store_takes_cells_and_bins_from_saved_statistics(db, tmp_path):
    saved = leap_lte.ingest(heard(0), ring(), bin_db=0.5)
    saved.save(tmp_path / "saved.stats")
    Store(db).ingest([heard(1), tmp_path / "saved.stats"])
    assert Store(db).statistics() == leap_lte.ingest([heard(1), saved], ring())


def test_a_time_is_stored_or_refused(db):
    store = Store(db)
    for bad in (math.nan, math.inf, 1.7e12, -1e18, "today", date(2030, 1, 1)):
        with pytest.raises(InputError, match="measured_at must be"):
            store.ingest(heard(0), ring(), measured_at=bad)
    for seed, seconds in enumerate((np.float32(2**30), np.int64(4 * 10**9), -900)):
        store.ingest(heard(seed), ring(), measured_at=seconds, period_s=np.int16(900))
    store.optimize(window=np.int64(3), decay=np.float32(0.5), model="per-block")
    times = [entry["measured_at"] for entry in store.describe()["inputs"]]
    assert times == ["2004-01-10T13:37:04Z", "2096-10-02T07:06:40Z", "1969-12-31T23:45:00Z"]


def allowed_values(declared):
    if declared.limits:
        low, high = declared.limits
        inside = st.integers(int(low), int(high)) if declared.kind is int else st.floats(low, high)
        return st.sampled_from([declared.kind(low), declared.kind(high)]) | inside
    return st.sampled_from(declared.choices or (True, False))


@pytest.mark.slow
def test_any_settings_come_back(db):
    store = Store(db)
    store.ingest(heard(0), ring())
    draft = store.draft(Settings(model="per-block"), 1, 1)

    @settings(max_examples=20, suppress_health_check=list(HealthCheck))
    @given(st.fixed_dictionaries({name: allowed_values(declared) for name, declared in SETTINGS.items()}))
    def check(values):
        kept = store.keep(dataclasses.replace(draft, plan=dataclasses.replace(draft.plan, settings=Settings(**values))))
        assert store.plan(kept.id).settings == Settings(**values)

    check()


def test_a_plan_without_limits_is_stored_and_recomputed(db):
    store = Store(db)
    store.ingest(heard(0), ring())
    plan = store.optimize(max_step_db=math.inf, time_limit_s=math.inf, seed=2**64 - 1, model="per-block")
    assert store.plan().settings == plan.settings
    assert store.recompute().table.equals(plan.table)


TEXTS = st.text() | st.sampled_from(["NaN", "Infinity", '"Infinity"'])
VALUES = st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from([math.nan, -math.inf]) | TEXTS


@pytest.mark.slow
@given(st.recursive(VALUES, lambda inner: st.lists(inner) | st.dictionaries(TEXTS, inner), max_leaves=8))
def test_any_value_becomes_strict_json_and_comes_back(value):
    text = json_columns.dumps(value)
    json.loads(text.encode("ascii"), parse_constant=pytest.fail)
    assert repr(json_columns.loads(text)) == repr(json_columns.loads(json.dumps(value))) == repr(value)
