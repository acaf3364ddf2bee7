"""The dispatcher service: routers, with a clock and real connections."""
