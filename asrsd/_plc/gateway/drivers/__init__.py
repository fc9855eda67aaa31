"""Reading and writing a PLC's cells, on each protocol that has them. No driver ever repeats a request."""
