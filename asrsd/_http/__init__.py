"""What the console and the API share: listening, TLS, and the limits on connections."""
