"""What operators and the WMS can order and ask of a running site."""
