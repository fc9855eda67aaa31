"""The HTML report. Its templates are in `_replay/templates`."""
