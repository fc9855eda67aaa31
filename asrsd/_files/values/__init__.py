"""From columns of text to times, numbers and places."""
