"""Validated, immutable records: the base of every specification that a user fills in."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from .errors import InputError, unknown

LARGEST = 1e100  # a product of three such numbers does not overflow

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _number(value: Any) -> Any:
    if isinstance(value, bool | str):
        hint = ". Remove the quotes" if isinstance(value, str) else ""
        raise ValueError(f"expected a number, found {value!r:.60}{hint}")
    return value


def _moderate(value: float) -> float:
    if abs(value) > LARGEST:
        raise ValueError(f"expected a size of at most {LARGEST:g}, found {value:g}. Choose other units")
    return value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError(f"expected [low, high] with low < high, found {list(pair)}")
    _invertible(pair[1] - pair[0])
    return pair


def _invertible(value: float) -> float:
    if value < 1 / LARGEST:
        raise ValueError(f"expected at least {1 / LARGEST:g}, found {value:g}. Choose other units")
    return value


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise ValueError(f"expected [low, high], found {value!r:.60}")
    return tuple(value)


def _rows(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple):
        return value
    rows = [row if isinstance(row, list | tuple) else [row] for row in value]
    if len({len(row) for row in rows}) > 1:
        raise ValueError("the rows of the matrix differ in length")
    return rows


Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False), AfterValidator(_moderate)]
Positive = Annotated[Number, Field(gt=0), AfterValidator(_invertible)]
NonNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_number), Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]
Range = Annotated[tuple[Number, Number], BeforeValidator(_pair), AfterValidator(_ordered)]
Names = Annotated[tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Matrix = Annotated[list[list[Number]], BeforeValidator(_rows)]


class Spec(BaseModel):
    """A record that refuses unknown keys and reports its first fault as an `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, protected_namespaces=())

    if not TYPE_CHECKING:  # type checkers keep the signature that the fields give

        def __init__(self, /, **fields: Any) -> None:
            try:
                super().__init__(**fields)
            except ValidationError as error:
                raise _explain(error) from None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and cls.model_config.get("extra") == "forbid":
            for key in data:
                if key not in cls.model_fields:
                    raise InputError(unknown("key", str(key), cls.model_fields), str(key)[:80])
        return data

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @classmethod
    def parse(cls, data: Any) -> Self:
        """Validate a table read from a file."""
        if not isinstance(data, Mapping):
            raise InputError(f"expected a table, found {data!r:.60}")
        return cls(**data)

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return type(self)(**{**dict(self), **changes})

    def to_dict(self) -> dict[str, Any]:
        """Plain data from which `parse` restores the record."""
        return self.model_dump(mode="json", exclude_none=True)


def memoised_up_to(count: int) -> Callable[[_Function], _Function]:
    """Keep the last results. Type checkers refuse a `Spec` as a key of `lru_cache`, though it is hashable."""
    return lambda function: cast(Any, lru_cache(maxsize=count)(function))


def memoised(function: _Function) -> _Function:
    return memoised_up_to(8)(function)


def _explain(error: ValidationError) -> InputError:
    fault = error.errors(include_url=False)[0]
    where = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in fault["loc"]).lstrip(".")
    context = fault.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, InputError):
        return InputError(cause.message, ".".join(part for part in (where, cause.where) if part))
    if cause is not None:
        return InputError(str(cause), where)
    if fault["type"] == "missing":
        return InputError("this key is required. Add it", where)
    if fault["type"] in ("model_type", "dict_type"):
        return InputError(f"expected a table, as in {{ key = value }}, found {fault['input']!r:.60}", where)
    return InputError(f"{fault['msg'].replace('Input should be', 'expected')}, found {fault['input']!r:.60}", where)
