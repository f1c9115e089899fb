"""From statistics and settings to a plan."""
