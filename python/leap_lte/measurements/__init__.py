"""From measurement reports to statistics: histograms of path loss by cell and by pair of cells."""
