"""The worker service: a host of servers, with a real clock and real connections."""
