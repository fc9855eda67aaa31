"""The kit for policy authors: a policy to start from, and the checks of `asrsd plugin test`."""
