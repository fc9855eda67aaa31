"""A crane reports, and the record follows."""
