"""The network's own counters: reading KPI exports, and the load of the busy hour."""
