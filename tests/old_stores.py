"""Takes the tables of a store back to those of an earlier version."""

from sqlalchemy import text

_ADDED_COLUMNS = {
    2: ["leap_plans.settings_version"],
    4: ["leap_network.baseline"],
    5: ["leap_network.busy_hours"],
    8: ["leap_network.history", "leap_network.measured_at", "leap_network.counter_reading", "leap_plans.measured"],
}
_ADDED_TABLES = {5: "leap_counters", 7: "leap_counter_feeds"}
#: The columns that the history replaced, by the version that brought them.
_REPLACED = {1: "applied", 3: "moves", 4: "measured_under"}


def turn_back(store, version):
    with store.database.writing() as connection:
        run = connection.exec_driver_sql
        for column in (name for since, names in _ADDED_COLUMNS.items() if since > version for name in names):
            run("ALTER TABLE {} DROP COLUMN {}".format(*column.split(".")))
        for table in (name for since, name in _ADDED_TABLES.items() if since > version):
            run(f"DROP TABLE {table}")
        for column in (name for since, name in _REPLACED.items() if since <= version):
            run(f"ALTER TABLE leap_network ADD COLUMN {column} {'BLOB' if store.database.path else 'BYTEA'}")
        connection.execute(text("UPDATE leap_version SET version_num = :version"), {"version": str(version)})
