"""The physical model and the facts that asrsd keeps. It imports nothing else of asrsd."""
