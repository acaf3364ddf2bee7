"""Reports a policy's error with the file and line where it happened."""

import inspect
import traceback


class PolicyError(Exception):
    """A policy could not be loaded, raised an exception, or gave an answer that makes no sense."""


def raised_in(file: str, error: BaseException) -> PolicyError | None:
    """The error, located in this file, if its traceback passes through it."""
    if isinstance(error, SyntaxError) and error.filename == file:
        return PolicyError(f"{file}:{error.lineno}: SyntaxError: {error.msg}")
    frames = [one for one in traceback.extract_tb(error.__traceback__) if one.filename == file]
    if not frames:
        return None
    last = frames[-1]
    problem = f"{type(error).__name__}: {error}"
    return PolicyError(f"{file}:{last.lineno}: in {last.name}: {problem}\n    {last.line}")


def raised_by(policy: type, error: BaseException) -> PolicyError | None:
    """The error, located in this policy or one of its bases, if it came from there."""
    if isinstance(error, PolicyError):
        return error
    for owner in policy.__mro__:
        for member in vars(owner).values():
            if inspect.isfunction(member) and (
                located := raised_in(inspect.getfile(member), error)
            ):
                return located
    return None


def invalid_return(policy: object, method: str, answer: object, expected: str) -> PolicyError:
    code = inspect.unwrap(getattr(type(policy), method)).__code__
    shown = repr(answer)
    return PolicyError(
        f"{code.co_filename}:{code.co_firstlineno}: {type(policy).__name__}.{method} gave "
        f"{shown if len(shown) <= 80 else shown[:77] + '...'}; it must give {expected}"
    )
