"""Models of what surrounds a policy: clients, the dispatcher's queue, retries and copies."""
