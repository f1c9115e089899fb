"""The store's tables. Times are seconds since 1970, UTC. A change here needs a migration."""

from sqlalchemy import JSON, BigInteger, Column, Double, ForeignKey, Integer, LargeBinary, MetaData, String, Table, Text

#: The newest migration.
REVISION = "8"
VERSION_TABLE = "leap_version"

metadata = MetaData()

#: Each distinct cell table, once.
cell_tables = Table(
    "leap_cell_tables",
    metadata,
    Column("digest", String(64), primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

#: One row, which every writer locks: the latest cell table, and what is known of the network beside it.
network = Table(
    "leap_network",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("cell_table", ForeignKey(cell_tables.c.digest)),
    # What the loop expects of each cell; see `baseline`.
    Column("baseline", LargeBinary),
    # Each cell's load in the busy hour of the stored counters; see `counter_days`.
    Column("busy_hours", LargeBinary),
    # Which setting each cell ran from when, and when the table's measured columns were refreshed; see `history`.
    Column("history", LargeBinary),
    Column("measured_at", JSON),
    # The counters' time zone and choice of days; see `counter_days`.
    Column("counter_reading", JSON),
)

#: The network's counters, by their local day (2030-01-31).
counters = Table(
    "leap_counters",
    metadata,
    Column("day", String(10), primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

#: What the files of each layout of counters have shown, as JSON; see `counters.feeds`.
counter_feeds = Table(
    "leap_counter_feeds",
    metadata,
    Column("feed", String(64), primary_key=True),
    Column("decisions", Text, nullable=False),
)

#: The statistics of one ingestion. They never change, so a plan can name its inputs; a period is a sum of them.
batches = Table(
    "leap_batches",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("period_start", BigInteger, nullable=False, index=True),
    Column("measured_at", Double, nullable=False),
    Column("cell_table", ForeignKey(cell_tables.c.digest), nullable=False),
    Column("bin_db", Double, nullable=False),
    Column("counts_per_report", BigInteger, nullable=False),
    Column("account", JSON, nullable=False),
    sqlite_autoincrement=True,
)

#: A batch's arrays, compressed, in pieces that stay far under any database's limit on one value.
arrays = Table(
    "leap_arrays",
    metadata,
    Column("batch", ForeignKey(batches.c.id), primary_key=True),
    Column("name", String(32), primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

#: The SHA-256 of each file that was counted, unpacked; release 0.1 took it of the archive.
#: It outlives its batch.
files = Table(
    "leap_files",
    metadata,
    Column("digest", String(64), primary_key=True),
    Column("batch", Integer, nullable=False, index=True),
    Column("ingested_at", Double, nullable=False),
)

plans = Table(
    "leap_plans",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("created_at", Double, nullable=False),
    Column("published_at", Double),
    Column("applied_at", Double),
    Column("status", String(32), nullable=False),
    Column("release", String(32), nullable=False),
    Column("summary", JSON, nullable=False),
    Column("settings", JSON, nullable=False),
    Column("inputs", JSON, nullable=False),
    Column("cell_table", ForeignKey(cell_tables.c.digest), nullable=False),
    Column("serving", LargeBinary, nullable=False),
    Column("heard", LargeBinary, nullable=False),
    # The solver's state before and after. Both go when the plan's periods are pruned.
    Column("state_before", LargeBinary),
    Column("state_after", LargeBinary),
    Column("settings_version", Integer, nullable=False, server_default="1"),
    # What the counters showed after it was loaded; see `outcomes`.
    Column("measured", JSON),
    sqlite_autoincrement=True,
)
