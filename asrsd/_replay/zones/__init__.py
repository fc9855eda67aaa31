"""What `plan zones` and `plan cycle-time` need beside the solvers: demand from a stream, and a drawing."""
