"""The constants of learning. Unless one says otherwise, it was found by trial on generated cities in our simulator."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EvidenceOptions:
    #: Only the busiest hours of the day are read. At night a counter is mostly overhead, which no setting changes.
    hours_a_day: int = 8
    #: The most settings of the network that are compared. Each costs one fit of every candidate.
    most_epochs: int = 6
    #: Outside this range a utilisation says little of the link: the cell is idle, or its queue decides.
    utilisation: tuple[float, float] = (0.005, 0.85)
    #: Fewer cells cannot tell a response from their own noise.
    least_cells: int = 4


@dataclass(frozen=True)
class Quantity:
    """How far a counter may stray from the model although the equipment is right. Ratios are in natural logs."""

    #: What all cells share on one day, before the counters have shown it. It counts as much as two days.
    day_noise: float
    #: The model's error in what all cells share under one setting.
    shared_error: float
    #: Its error in the size of a whole response, as a share.
    response_error: float


QUANTITIES = {
    "efficiency": Quantity(0.015, 0.006, 0.12),
    "throughput": Quantity(0.015, 0.006, 0.12),
    "sinr_db": Quantity(0.15, 0.15, 0.35),
    # How vendors average this counter is not known, which changes its response.
    "iot_db": Quantity(0.2, 0.2, 0.4),
}


@dataclass(frozen=True)
class PriorOptions:
    """Over more equipment than a range covers before anything is learnt."""

    #: The model is run at each combination of these, and interpolated between them.
    gains_db: tuple[float, ...] = (-10, -5.5, -1, 3.5, 8, 12)
    tops_bps_hz: tuple[float, ...] = (2, 3.2, 4.6, 6.6)
    uploads_mb: tuple[float, ...] = (0.01, 0.06, 0.5)
    #: The points between them, for each of the three.
    steps: tuple[int, int, int] = (45, 24, 9)
    #: The standard deviation of a normal prior on the receiver's gain. 8 antennas and ns-3's link are just over one.
    gain_spread_db: float = 5.5
    #: The probability that uploads are large. Smaller sizes share the rest, uniformly in their log.
    large_uploads: float = 0.5
    schedulers: tuple[tuple[str, float], ...] = (("headroom", 0.25), ("spread", 0.5), ("fill", 0.25))
    #: The probability that a closed loop undoes our steps. It is low, so that it takes evidence to stop planning.
    no_effect: float = 0.15
    #: The probability that a carrier's small cells are like its macro cells.
    kinds_alike: float = 0.7


@dataclass(frozen=True)
class PosteriorOptions:
    #: The model's errors are alike from cell to cell, so more cells than this count for no more.
    most_cells: int = 40
    #: Its error in one cell's response, as a share of a typical response.
    cell_error: float = 0.4
    #: A cell's noise variance is shrunk towards that of the other cells, which weighs as much as this many days.
    typical_noise_days: float = 4.0
    #: A cell further than this many standard deviations from the best fit counts as that far (winsorising).
    outlier: float = 3.0
    #: The share that an interval leaves out at each end.
    tail: float = 0.07
    #: A property is learnt if its interval is at most this share of the prior's.
    narrowed: float = 0.6
    #: A scheduler is predicted for, and is plausible, from these probabilities.
    predicted_scheduler: float = 0.3
    plausible_scheduler: float = 0.05
    #: What the user has stated is questioned from this natural log of the Bayes factor against it.
    contradiction: float = 5.0


EVIDENCE, PRIOR, POSTERIOR = EvidenceOptions(), PriorOptions(), PosteriorOptions()
