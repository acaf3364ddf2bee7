"""Jobs in bulk, as the driver sends them to a dispatcher."""

from msgspec import Struct


class Schedule(Struct, frozen=True):
    """Jobs in order of arrival. `service` has an entry for each task, the rest for each job."""

    number: list[int] = []
    arrival: list[float] = []
    dispatcher: list[int] = []
    job_class: list[int] = []
    size: list[int] = []
    tasks: list[int] = []
    service: list[float] = []
    key: list[int] = []
    """Empty if the jobs have no keys."""
