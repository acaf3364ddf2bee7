"""Emulated servers and their disciplines. `service` runs them as a live process."""
