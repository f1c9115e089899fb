"""Whether a feed's shares are fractions or per cent."""

import re
import unicodedata

from .._typing import Floats
from ..errors import InputError, quoted
from ..tables.batches import Batch
from .feeds import Decisions, UndecidedError

#: Where at least this share of a column is over 1, it is in per cent. Fewer may be faults among fractions.
_OVER_ONE_IN_PERCENT = 0.2


def share_scale(batch: Batch, column: str, bare: Floats, decisions: Decisions, *, more_to_come: bool) -> float:
    """The factor for `bare`, the feed's values without a per cent sign.

    With `more_to_come`, small values prove nothing: a quiet night stays under 1%.
    """
    bare, name, known = bare[bare > 0], batch.label(column), decisions.share_scales.get(column)
    if not len(bare):
        return 1

    def refusal(cause: str, *, for_now: bool = False) -> InputError:
        hint = batch.layout.hint(f"scale.{column} = 0.01 (per cent), 1 (fractions) or another factor")
        return (UndecidedError if for_now else InputError)(f"{batch.name}: {quoted(name)} {cause}; {hint}")

    says_percent = bool(re.search("(?i)%|pct|percent", unicodedata.normalize("NFKC", name)))
    over_one = (bare > 1).mean()
    if (bare > 100).mean() > 0.5:
        raise refusal("is mostly over 100, so it is no share")
    if known == 1 and over_one >= _OVER_ONE_IN_PERCENT:
        raise refusal("has many values over 1, but held fractions in earlier files")
    if known:
        return known
    if says_percent and not over_one:
        raise refusal("says per cent, but no value is over 1, so it may hold fractions", for_now=more_to_come)
    if not says_percent and 0 < over_one < _OVER_ONE_IN_PERCENT:
        raise refusal("has only a few values over 1, so its unit is unclear", for_now=more_to_come)
    if not over_one and name != column:
        if more_to_come:
            raise refusal("has no value over 1 so far, so its unit is unclear", for_now=True)
        if column not in batch.layout.columns:
            hint = batch.layout.hint(f"scale.{column} = 0.01")
            batch.doubt(f"{quoted(name)} is read as fractions, as no value is over 1; if it is in per cent, {hint}")
    return decisions.share_scales.setdefault(column, 0.01 if over_one else 1)
