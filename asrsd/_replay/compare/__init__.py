"""One stream under several policies: the runs, their figures, and the report."""
