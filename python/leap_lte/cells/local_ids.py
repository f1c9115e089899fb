"""Cell tables whose id is only the cell's number within its site."""

import polars as pl

from ..errors import quoted
from ..tables.batches import Batch
from ..tables.values import trimmed, without_float_tail


def with_node_ids(batch: Batch, ids: pl.Series) -> pl.Series:
    """`ids`, each behind its eNB's or gNB's id if they are numbers that start again in each node."""
    if "enb_id" not in batch.frame or not ids.str.contains("^[0-9]{1,5}$").all():
        return ids
    nodes = without_float_tail(trimmed(batch.frame["enb_id"]))
    joined = (nodes + "-" + ids).alias(ids.name)
    if joined.count() < ids.count() or joined.n_unique() == ids.n_unique():
        return ids
    batch.doubt(
        f"{quoted(batch.header.name_of('cell_id'))} starts again in each {quoted(batch.header.name_of('enb_id'))}, "
        f"so cells are named by both, like {quoted(joined.drop_nulls()[0])}"
    )
    return joined
