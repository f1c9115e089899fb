"""`leap simulate` and `leap demo`."""

import dataclasses
from datetime import timedelta
from pathlib import Path
from typing import Annotated

from ..errors import InputError
from . import display
from .options import READING, Configuration, Json, configured, keep_inputs
from .parameters import Flag

_COUNT_HELP = "Cells in the generated city, whose area grows with them."


@configured(*READING, "seed", "allocation", "rx_antennas", "max_modulation", "link_gain_db", "upload_mb", "iot_average")
def simulate(
    config: Configuration,
    output: Annotated[Path, Flag("--output", "-o", help="The folder for cells.csv and the reports.")],
    cell_count: Annotated[int | None, Flag("--cells", "--cell-count", help=f"{_COUNT_HELP} [default: 125]")] = None,
    sites: Annotated[Path | None, Flag(help="A cell table with positions, instead of a generated city.")] = None,
    technology: Annotated[
        str | None,
        Flag(help="lte or nr: that of the city or the map, or the cells to take from the site table. [default: lte]"),
    ] = None,
    earfcn: Annotated[int | None, Flag(help="The carrier to take from the site table: its EARFCN or NR-ARFCN.")] = None,
    loss_map: Annotated[Path | None, Flag("--map", help="A path-loss map (.npz), instead of a generated city.")] = None,
    reports_per_cell: Annotated[int, Flag(help="The mean number of reports that a cell serves.")] = 500,
    neighbours: Annotated[int, Flag(help="The most neighbours in a report.")] = 8,
    drop: Annotated[int, Flag(help="Another number gives other UEs in the same city.")] = 0,
    traffic_mbps: Annotated[
        float | None, Flag(help="Mean Mbit/s a cell. Adds today's settings and their counters to cells.csv.")
    ] = None,
    closed_loop_target_db: Annotated[float | None, Flag(help="The cells steer every UE to this SINR, in dB.")] = None,
    closed_loop_low_db: Annotated[
        float | None, Flag(help="Or they keep the SINR within a window, with this lower end in dB.")
    ] = None,
    closed_loop_high_db: Annotated[float | None, Flag(help="The upper end of that window, in dB.")] = None,
    counter_days: Annotated[
        int | None,
        Flag(least=1, most=366, help="Also write counters.csv, with this many days of hourly counters."),
    ] = None,
    plan: Annotated[Path | None, Flag(help="Add as many days of counters again, under this plan.")] = None,
    parquet: Annotated[bool, Flag("--parquet", help="Write the reports as Parquet.")] = False,
    as_json: Json = False,
) -> None:
    """Write cells and reports from a generated city, a site table or a path-loss map.

    Equipment that is not stated is the likeliest, with the spread scheduler. A site table's own outranks the flags.
    """
    from ..cells.reader import read_cells
    from ..files import write_table
    from ..planning.equipment_account import flag_of
    from ..planning.plan import Plan
    from ..simulation.drop import simulate
    from ..simulation.hourly_counters import FIRST_HOUR, hourly_counters, under_plan

    if plan and not counter_days:
        raise InputError("--plan needs --counter-days")
    if counter_days and traffic_mbps is None:
        raise InputError("--counter-days needs --traffic-mbps")
    for name in ("cells.csv", "counters.csv"):
        keep_inputs(output / name, sites, plan)
    loaded, counters = Plan.read(plan) if plan else None, None
    with display.progress() as show:
        simulation = simulate(
            cell_count,
            sites=read_cells(sites, mapping=config.mapping) if sites else None,
            loss_map=loss_map,
            technology=technology,
            earfcn=earfcn,
            reports_per_cell=reports_per_cell,
            neighbours=neighbours,
            seed=config.settings.seed,
            drop=drop,
            traffic_mbps=traffic_mbps,
            allocation=config.settings.allocation,
            rx_antennas=config.settings.rx_antennas,
            max_modulation=config.settings.max_modulation,
            link_gain_db=config.settings.link_gain_db,
            upload_mb=config.settings.upload_mb,
            closed_loop_target_db=closed_loop_target_db,
            closed_loop_low_db=closed_loop_low_db,
            closed_loop_high_db=closed_loop_high_db,
            progress=lambda count: show(f"simulating: {count:,} UEs"),
        )
        if counter_days and simulation.traffic_mbps is not None:
            show("simulating: hourly counters")
            city = read_cells(simulation.cells), simulation.reports, simulation.traffic_mbps
            later = None if loaded is None else under_plan(*city, loaded, config.settings)
            counters = hourly_counters(*city, counter_days, later, config.settings)
            simulation = simulation if later is None else dataclasses.replace(simulation, cells=later.table)
        paths = simulation.write(output, parquet=parquet)
    cells, reports = len(simulation.cells), len(simulation.reports)
    lines = [f"Wrote {cells:,} cells to {paths['cells']} and {reports:,} reports to {paths['reports']}"]
    applied_at = (FIRST_HOUR + timedelta(days=counter_days)).isoformat() if plan and counter_days else None
    if counters is not None:
        paths["counters"] = output / "counters.csv"
        write_table(paths["counters"], counters)
        lines.append(f"Wrote {len(counters):,} rows of hourly counters to {paths['counters']}")
        lines += [f"The plan was applied at {applied_at}"] if applied_at else []
    for name in ("upload_mb", "iot_average"):
        if (value := getattr(config.settings, name)) is not None:
            lines.append(
                f"A cell table has no column for {flag_of(name)} {value}, so give it to the other commands too"
            )
    display.emit(as_json, {"cells": cells, "reports": reports, "files": paths, "applied_at": applied_at}, lines)


@configured("config", "threads", "model", "method", "seed", "fairness")
def demo(
    config: Configuration,
    output: Annotated[Path, Flag("--output", "-o", help="The folder to write to.")] = Path("demo"),
    cell_count: Annotated[int, Flag("--cells", "--cell-count", help=_COUNT_HELP)] = 125,
    technology: Annotated[str, Flag(help="That of the city: lte or nr.")] = "lte",
    as_json: Json = False,
) -> None:
    """Measure, plan and load a simulated busy city for five rounds, and show each prediction beside its result.

    The optimiser is not told the equipment, and results come from UEs that it has not seen.
    --model per-block runs the paper's city and comparison instead.
    """
    from .demo import run_demo
    from .demo_lines import paper_lines, rounds_lines

    with display.progress() as show:
        summary = run_demo(output, cell_count, config.settings, show, technology)
    lines = rounds_lines(summary) if summary["rounds"] else paper_lines(summary)
    # The demo wrote its own tables, so the text needs no account of their columns.
    display.emit(as_json, summary if as_json else {}, lines)
