"""Learning the equipment from how the counters responded to changes of settings."""
