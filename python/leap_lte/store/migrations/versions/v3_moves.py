"""The settings that plans have moved cells to, and from which reference. They are read off the plans so far."""

from contextlib import suppress

from alembic import op
from leap_lte.errors import InputError
from leap_lte.store.blobs import pack_table, unpack_table
from leap_lte.store.references import NO_MOVES, with_moves_of
from sqlalchemy import Column, LargeBinary, text

revision = "3"
down_revision = "2"


def upgrade() -> None:
    op.add_column("leap_network", Column("moves", LargeBinary))
    connection, moves = op.get_bind(), NO_MOVES
    for plan_id in connection.scalars(text("SELECT id FROM leap_plans ORDER BY id")).all():
        serving = connection.scalar(text("SELECT serving FROM leap_plans WHERE id = :id"), {"id": plan_id})
        # One damaged plan must not close the whole store.
        with suppress(InputError):
            moves = with_moves_of(moves, unpack_table(bytes(serving)))
    connection.execute(text("UPDATE leap_network SET moves = :moves"), {"moves": pack_table(moves)})
