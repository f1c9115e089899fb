"""Whether a change worked, from the network's counters before and after it."""
