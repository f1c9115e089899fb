"""Known counters, written in random ways, are read back equal or refused."""

import gzip
import random
from datetime import datetime, timedelta

import numpy as np
import polars as pl
from leap_lte import InputError, read_counters

SEEDS = range(60)
TIMES = ("%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%d/%m/%Y %H:%M", "%Y%m%d%H%M", "%d-%b-%Y %H:%M")
SHARES = {"UL PRB Utilization (%)": 100, "UL PRB usage": 100, "Uplink PRB load": 1, "M8011C24": 1000}
VOLUMES = {"UL Volume (MB)": 1 / 8, "UL Volume (GB)": 1 / 8000, "pmPdcpVolUlDrb": 1000, "L.Thrp.bits.UL": 1e6}


def known(rng):
    period_s, start = rng.choice([300, 900, 1800, 3600, 86_400]), datetime(2030, rng.randint(1, 2), rng.randint(1, 28))
    rows = [
        (
            cell,
            start + timedelta(seconds=period_s * step),
            rng.randint(1, 900 if step else 9) / 1000,
            rng.randint(1, 99),
        )
        for step in range(rng.randint(2, 6))
        for cell in ("A1", "B2")
    ]
    return pl.DataFrame(rows, ["cell_id", "time", "prb_utilisation", "uplink_mbps"], orient="row"), period_s


def laid_out(rng, truth, period_s):
    times, spelling = truth["time"], rng.choice([None, *TIMES])

    def spelt(values):
        return values.dt.strftime(spelling) if spelling else values

    when = rng.choice(
        [
            {"Start Time": spelt(times)},
            {"Date": times.dt.date(), "Hour": times.dt.hour(), "Minute": times.dt.minute()},
            {"Date": times.dt.strftime("%d.%m.%Y"), "Time": times.dt.strftime("%H:%M")},
            {"End Time": spelt(times + timedelta(seconds=period_s)), "Period (min)": period_s // 60},
            {"Start Time": spelt(times), "End Time": spelt(times + timedelta(seconds=period_s - rng.choice([0, 60])))},
            {"Start Time": spelt(times), "Period": rng.choice([period_s, period_s // 60, f"PT{period_s}S"])},
            {"Start Time": spelt(times), "Period": timedelta(seconds=period_s)},
        ]
    )
    share, volume = rng.choice(list(SHARES)), rng.choice(list(VOLUMES))
    values = {
        share: truth["prb_utilisation"] * SHARES[share],
        volume: truth["uplink_mbps"] * period_s * float(VOLUMES[volume]),
    }
    kind = rng.choice([pl.Float64, pl.Float32, pl.Decimal(30, 6), pl.String])
    table = pl.DataFrame({"Cell Name": truth["cell_id"]} | when | values)
    table = table.with_columns(pl.col(share, volume).round(6).cast(kind))
    return table.select(rng.sample(table.columns, table.width))


def saved(rng, table, folder):
    size, form = rng.choice([2, 4, len(table)]), rng.choice(["memory", "parquet", "csv", "gz", "german", "utf-16"])
    if size == len(table) and rng.random() < 0.5:
        table = table.sample(fraction=1, shuffle=True, seed=rng.randrange(1000))
    parts = rng.sample(parts := list(table.iter_slices(size)), len(parts))
    if form == "memory":
        return parts
    folder.mkdir()
    for number, part in enumerate(parts):
        if form == "parquet":
            part.write_parquet(folder / f"{number}.parquet")
            continue
        plain = part.with_columns(pl.selectors.duration().dt.to_string("iso"))
        text = plain.write_csv(separator=";", decimal_comma=True) if form == "german" else plain.write_csv()
        data = text.encode("utf-16" if form == "utf-16" else "utf-8")
        (folder / f"{number}.csv{'.gz' * (form == 'gz')}").write_bytes(gzip.compress(data) if form == "gz" else data)
    return folder


def test_counters_are_read_back_equal_or_refused(tmp_path):
    refusals = []
    for seed in SEEDS:
        truth, period_s = known(rng := random.Random(seed))
        try:
            read = read_counters(saved(rng, laid_out(rng, truth, period_s), tmp_path / str(seed))).table
        except InputError as error:
            refusals.append(f"{seed}: {error}")
            continue
        truth = truth.sort("cell_id", "time")
        assert read[:, :2].rows() == truth[:, :2].rows(), seed
        np.testing.assert_allclose(read[:, 2:].to_numpy(), truth[:, 2:].to_numpy(), 1e-4, err_msg=f"seed {seed}")
    assert len(refusals) < len(SEEDS) / 4, refusals
