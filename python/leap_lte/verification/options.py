"""The constants of a verification. They are conventions or judgements, and none is fitted to data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    #: The usual level of an interval, and the usual power of a trial.
    confidence: float = 0.95
    power: float = 0.8
    #: Two cells are strong neighbours if this share of either's reports hear the other.
    neighbour_share: float = 0.1
    #: Or within this many distances to the nearest other site. A hexagonal grid's second ring starts at 1.73.
    neighbour_reach: float = 1.5
    #: With fewer sites or cells than this, a group's own spread says too little.
    min_clusters: int = 3
    #: The few cells that a whole-network plan leaves alone are not like the rest. Controls must reach either number.
    controls_per_changed_cell: float = 0.25
    enough_controls: int = 10
    #: Traffic that changes by this factor against the network's is taken to come from other users.
    shift_factor: float = 1.5
    #: No verdict is given if traffic shifted in more than this share of a group.
    max_shifted_share: float = 0.5
    #: A cell with less than this share of its traffic left has lost it, and counts as having this share of throughput.
    lost_share: float = 0.1
    #: Only a cell that had uploads in this share of its hours can be said to have lost them.
    steady_share: float = 0.5
    #: Any network has some outages. More of the area's cells than this, beyond the controls' share, have collapsed.
    max_collapsed_share: float = 0.01
    #: A day is named if it lies this many robust deviations from the rest (Iglewicz and Hoaglin), and beyond the drift.
    odd_day_deviations: float = 3.5
    #: The loop looks again with every file of counters, so a fall must pass this many deviations, not two.
    fall_deviations: float = 3
    #: A few days say little of their noise, so the loop pools them with so many days of this deviation.
    prior_days: float = 3
    prior_day_deviation: float = 0.05
    #: And it waits for this much of a day's hours on each side.
    fall_min_days: float = 0.5
    #: Without controls, the whole network may have drifted by this much: in log throughput, and in IoT.
    throughput_drift: float = 0.05
    iot_drift_db: float = 0.5


OPTIONS = Options()
