"""Simulated reports as MRO XML, in each vendor's dialect."""

import gzip
from pathlib import Path

import numpy as np
import polars as pl

EARFCN = 1650
FIRST_ENB = 500_000
_PADDING = [f"MR.Other{n}" for n in range(15)]
#: The eNB's and the object's id attribute, the object's id, and the order of the columns.
DIALECTS = {
    "huawei": ("id", "id", "{local}", ["ScRSRP", "NcRSRP", "ScEarfcn", "NcEarfcn", "NcPci"]),
    "huawei-old": ("id", "id", "{enb}-{local}", ["ScRSRP", "NcRSRP", "NcEarfcn", "NcPci", "ScEarfcn"]),
    "zte": ("MR.eNBId", "MR.objectId", "{eci}", ["ScEarfcn", "ScRSRP", "NcEarfcn", "NcPci", "NcRSRP"]),
    "nokia": ("id", "id", "{eci}", ["ScRSRP", "ScEarfcn", "NcRSRP", "NcEarfcn", "NcPci"]),
}


def as_operator(simulation):
    """The cells with ECIs for ids and a PCI each, and the reports as the indices that MRO can carry stand for."""
    row = np.arange(len(simulation.cells))
    eci = pl.Series((FIRST_ENB + row // 3) * 256 + row % 3 + 1).cast(pl.String)
    cells = simulation.cells.with_columns(cell_id=eci, pci=row % 504, earfcn=EARFCN)
    names = pl.col("^.*_cell$").cast(pl.String).replace_strict(simulation.cells["cell_id"], eci, default=None)
    return cells, simulation.reports.with_columns(names, pl.col("^.*_rsrp_dbm$") + 0.5 - 1)


def mro_text(cells, reports, dialect):
    """One eNB's reports, with a block of another measurement on either side."""
    enb_key, id_key, id_form, order = DIALECTS[dialect]
    pci, enb = dict(cells.select("cell_id", "pci").rows()), int(reports["serving_cell"][0]) // 256
    other = f'<object {id_key}="{enb * 256 + 1}:{EARFCN}:2"><v>60</v></object>'
    other = f"<measurement><smr>MR.LteScRIP</smr>{other}</measurement>"
    lines = [f'<?xml version="1.0" encoding="UTF-8"?>\n<bulkPmMrDataFile><fileHeader/><eNB {enb_key}="{enb}">{other}']
    lines.append(f"<measurement><smr>{' '.join([*(f'MR.Lte{name}' for name in order), *_PADDING])}</smr>")
    for number, (serving, rsrp_dbm, *heard) in enumerate(reports.iter_rows()):
        name = id_form.format(enb=enb, local=int(serving) % 256, eci=serving)
        lines.append(
            f'<object {id_key}="{name}" MmeUeS1apId="{7_700_000 + number}" TimeStamp="2020-01-01T10:00:00.000">'
        )
        neighbours = [
            (pci[cell], int(level + 140.5), EARFCN) for cell, level in zip(heard[::2], heard[1::2], strict=True) if cell
        ]
        for neighbour in neighbours or [("NIL",) * 3]:
            values = dict(
                zip(("NcPci", "NcRSRP", "NcEarfcn"), neighbour, strict=True),
                ScRSRP=int(rsrp_dbm + 140.5),
                ScEarfcn=EARFCN,
            )
            lines.append(f"<v>{' '.join(str(values[name]) for name in order)}{' NIL 12 NIL' * 5} </v>")
        lines.append("</object>")
    return "\n".join([*lines, f"</measurement>{other}</eNB></bulkPmMrDataFile>"])


def write_mro(folder, cells, reports):
    """One gzipped file per eNB, in turns of dialect. Returns the bytes of XML."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    by_enb, size_bytes = reports.group_by(pl.col("serving_cell").cast(pl.Int64) // 256), 0
    for (enb,), own in by_enb:
        text = mro_text(cells, own, list(DIALECTS)[enb % len(DIALECTS)]).encode()
        Path(folder, f"FDD-LTE_MRO_{enb}.xml.gz").write_bytes(gzip.compress(text, 3))
        size_bytes += len(text)
    return size_bytes
