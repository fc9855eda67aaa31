"""Where a request is decided: the model of the site, and the controller. It does no I/O."""
