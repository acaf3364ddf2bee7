"""Describes every policy that a scenario can name, with its parameters."""

import json
from typing import Any

import msgspec
from msgspec import Struct
from msgspec import inspect as types

from lbemu.policies import PolicyError, registry


class ParameterDescription(Struct, frozen=True):
    name: str
    accepts: str
    required: bool
    default: Any

    @property
    def shown_default(self) -> str:
        return json.dumps(msgspec.to_builtins(self.default))


class PolicyDescription(Struct, frozen=True):
    name: str
    summary: str = ""
    parameters: list[ParameterDescription] = []
    error: str | None = None


def describe_policies() -> list[PolicyDescription]:
    return [_describe(name) for name in registry.names()]


def _describe(name: str) -> PolicyDescription:
    try:
        policy = registry.registered(name)
        schema = types.type_info(registry.parameters(policy))
    except PolicyError as error:
        return PolicyDescription(name, error=str(error))
    assert isinstance(schema, types.StructType)
    parameters = [
        ParameterDescription(
            one.name, _in_words(one.type), one.required, getattr(policy, one.name, None)
        )
        for one in schema.fields
    ]
    return PolicyDescription(
        name, (policy.__doc__ or policy.__name__).strip().splitlines()[0], parameters
    )


def _in_words(kind: types.Type) -> str:
    match kind:
        case types.Metadata():
            return "a time" if (kind.extra or {}).get("time") else _in_words(kind.type)
        case types.LiteralType():
            return " | ".join(map(json.dumps, kind.values))
        case types.BoolType():
            return "true | false"
        case types.IntType() | types.FloatType():
            noun = "a whole number" if isinstance(kind, types.IntType) else "a number"
            bounds = {"from": kind.ge, "above": kind.gt, "up to": kind.le, "below": kind.lt}
            return " ".join([noun, *(f"{k} {v:,}" for k, v in bounds.items() if v is not None)])
        case types.UnionType():
            return " or ".join(map(_in_words, kind.types))
    return type(kind).__name__.removesuffix("Type").lower()
