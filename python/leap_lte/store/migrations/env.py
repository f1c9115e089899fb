"""Run by Alembic, inside the transaction of `Database._migrate`."""

from alembic import context

from leap_lte.store.schema import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
with context.begin_transaction():
    context.run_migrations()
