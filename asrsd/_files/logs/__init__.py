"""Streams of requests and stock lists, read from tables and written back."""
