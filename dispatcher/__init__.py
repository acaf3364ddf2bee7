"""The dispatcher: it routes tasks to servers. `service` runs it as a live process."""
