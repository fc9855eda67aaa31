"""Gets the runs done, on this machine or on a cluster, and keeps those of an interrupted study."""
