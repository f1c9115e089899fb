"""The per-block model by Monte Carlo on raw reports, for networks too large to enumerate. It uses no product code."""

import numpy as np
import polars as pl

from .oracles import NOISE_DBM


def loss_matrix_db(reports, cells):
    """Each report's serving row of `cells`, and its loss to every cell, which is infinite where that is not heard."""
    rows = {name: row for row, name in enumerate(cells["cell_id"])}
    loss_db, serving = np.full((len(reports), len(cells)), np.inf), []
    for number, report in enumerate(reports.iter_rows(named=True)):
        serving.append(rows[report["serving_cell"]])
        for column, name in report.items():
            if column.endswith("_cell") and name is not None:
                loss_db[number, rows[name]] = -report[column.replace("_cell", "_rsrp_dbm")]
    return np.array(serving), loss_db + cells["rs_power_dbm"].to_numpy()


def scored(reports, cells, plan, blocks=20_000):
    """The figures of `leap evaluate`, where every cell gives each resource block to one of its UEs at random."""
    serving, loss_db = loss_matrix_db(reports, cells)
    setting = cells.select(pl.col("cell_id").cast(pl.String)).join(plan, "cell_id", "left", maintain_order="left")
    own_db = loss_db[np.arange(len(serving)), serving]
    sent_dbm = np.minimum(setting["p0_dbm"].to_numpy()[serving] + setting["alpha"].to_numpy()[serving] * own_db, 20)
    received = 10 ** ((sent_dbm[:, None] - loss_db - NOISE_DBM) / 10) * (serving[:, None] != np.arange(len(cells)))
    rng = np.random.default_rng(0)
    interference = sum(rng.choice(received[serving == cell], blocks) for cell in np.unique(serving))
    iot_db = 10 * np.log10(1 + interference).mean(axis=0)
    rate_bps_hz = np.log2(1 + 10 ** ((sent_dbm - own_db - NOISE_DBM - iot_db[serving]) / 10))
    percentiles = {f"p{rank}": np.percentile(rate_bps_hz, rank) for rank in (5, 20, 50, 80)}
    return percentiles | {"geomean": np.exp(np.log(rate_bps_hz).mean()), "max_iot_db": iot_db.max()}
