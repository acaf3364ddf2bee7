"""The worker service, and what it shares with the dispatcher service."""
