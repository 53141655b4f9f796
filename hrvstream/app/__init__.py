"""Puts a service together: a runner, further workers, the HTTP server, metrics and the embedded broker."""
