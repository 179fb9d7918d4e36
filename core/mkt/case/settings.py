"""The settings of `case.toml`: the core's sections, and one section for each active pack."""

import contextlib
import datetime
import zoneinfo
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, Literal, Self, TypeVar, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from mkt.case.dates import parse_moment
from mkt.case.penalty import Penalty, PenaltySetting
from mkt.errors import InputError, suggest

FORMAT = 1


class Section(BaseModel):
    """A group of settings, as a pydantic model in which every field has a default. A pack subclasses it."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _reject_bool_for_other_types(cls, value: Any, info: ValidationInfo) -> Any:
        kind = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
            raise ValueError("it does not take true or false")
        return value


S = TypeVar("S", bound=Section)


class Time(Section):
    minutes: float = Field(default=60.0, ge=0.01, le=527040, description="Length of an interval in minutes")
    intervals: int | None = Field(
        default=None,
        ge=1,
        description="Number of intervals in the horizon; by default, the last interval in the tables",
    )
    days: int | None = Field(
        default=None,
        ge=1,
        le=36600,
        description="Length of the horizon in local days, which follow daylight saving time",
    )
    start: str | None = Field(
        default=None, description="Local start time of the horizon, such as 2026-03-29 or 2026-03-29 06:00"
    )
    timezone: str | None = Field(default=None, description="IANA time zone, such as Europe/Berlin")
    series: Literal["day_ahead", "real_time"] | None = Field(
        default=None,
        description="Which time series to read from data that has both, such as RTS-GMLC: `day_ahead` (if blank) or "
        "`real_time`",
    )

    @field_validator("start", mode="before")
    @classmethod
    def _iso_start(cls, value: Any) -> Any:
        if value is None:
            return None
        with contextlib.suppress(ValueError):
            datetime.datetime.fromisoformat(str(value))
            return str(value)
        try:
            return str(parse_moment(str(value)))
        except ValueError as error:
            raise ValueError(f"it {error}") from None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        try:
            return zoneinfo.ZoneInfo(value).key if value else None
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"no such zone. {suggest(str(value), sorted(zoneinfo.available_timezones()))}") from None

    @model_validator(mode="after")
    def _intervals_or_days(self) -> Self:
        if self.intervals and self.days:
            raise ValueError("give time.intervals or time.days, not both")
        return self


class Network(Section):
    contingencies: Literal["none", "listed", "all"] = Field(
        default="listed",
        description="Contingencies to secure against: `none`, `listed` (in `contingencies.csv`), or `all`: those "
        "listed and the N-1 outage of every branch",
    )
    emergency_limits: bool = Field(
        default=True,
        description="Whether post-contingency flows use `emergency_limit_mw`; if false, they use `limit_mw`",
    )
    shift_factor_cutoff: float = Field(
        default=0,
        ge=0,
        le=0.1,
        description="PTDF cutoff: branch constraints ignore resources whose shift factor is smaller in magnitude",
    )


class Penalties(Section):
    shortfall: PenaltySetting = Field(
        default=Penalty.of(10000), description="Value of lost load (VOLL): the penalty per MWh of load shed at a bus"
    )
    surplus: PenaltySetting = Field(
        default=Penalty.of(10000), description="Penalty per MWh of over-generation at a bus"
    )
    branch: PenaltySetting = Field(
        default=Penalty.of(5000),
        description="Transmission constraint penalty per MWh of overload. A branch pays it on its base-case "
        "overload, and again on its worst post-contingency overload",
    )
    reserve: PenaltySetting = Field(
        default=Penalty.of(1000), description="Reserve shortage penalty per MW and hour below a requirement"
    )


class Losses(Section):
    method: Literal["none", "fixed_share", "marginal"] = Field(
        default="none",
        description="Transmission loss model: `none`, `fixed_share` of demand, or `marginal` loss factors",
    )
    share: float = Field(default=0.02, ge=0, lt=1, description="For `fixed_share`: losses as a share of fixed demand")
    power_flow: Literal["ac", "dc"] = Field(
        default="ac", description="For `marginal`: the `ac` power flow, or the `dc` power flow with quadratic losses"
    )
    tolerance_mw: float = Field(
        default=1e-4,
        ge=1e-5,
        description="For `marginal`: convergence tolerance between the linearised losses and the power flow's",
    )
    iterations: int = Field(
        default=100, ge=1, description="For `marginal`: maximum number of linearisations of one interval"
    )


class Ramping(Section):
    holds_at_switch: bool = Field(
        default=False,
        description="Whether the ramp limit (`min_mw` plus one interval's ramp) also applies at start-up and "
        "shut-down to a unit that gives `startup_mw` or `shutdown_mw`",
    )


class Pricing(Section):
    method: Literal["fixed", "relaxed", "convex_hull"] = Field(
        default="fixed",
        description="The pricing run: `fixed` commitment (LMP), `relaxed` integrality, or `convex_hull` pricing",
    )
    tolerance: float = Field(
        default=1e-8,
        ge=1e-10,
        le=0.01,
        description="For `relaxed` and `convex_hull`: the relative optimality gap allowed",
    )
    fast_start: bool = Field(
        default=False, description="For `fixed`: fast-start pricing, which relaxes the commitment of fast-start units"
    )
    fast_start_minutes: float = Field(default=60, ge=0, description="Maximum `start_minutes` of a fast-start unit")
    fast_start_min_up_h: float = Field(default=1, ge=0, description="Maximum `min_up_h` of a fast-start unit")
    fast_start_offline: bool = Field(default=False, description="Whether offline fast-start units may also set prices")


class Settings(Section):
    """All settings of a run: the core's sections, and one section for each active pack."""

    format: int = Field(default=FORMAT, description="Version of the case format")
    time: Time = Time()
    network: Network = Network()
    losses: Losses = Losses()
    penalty: Penalties = Penalties()
    ramping: Ramping = Ramping()
    pricing: Pricing = Pricing()

    @field_validator("format")
    @classmethod
    def _supported_format(cls, value: int) -> int:
        if value != FORMAT:
            raise ValueError(f"this version of mkt reads format {FORMAT}; for a newer one, upgrade mkt-core")
        return value

    def of(self, section: type[S]) -> S:
        """Return a pack's settings, given its `Section` class."""
        return next(value for _, value in self if isinstance(value, section))


def flatten_settings(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten nested tables of settings into dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        flat |= flatten_settings(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def merge_settings(given: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return `given` updated with `overrides`. Overriding `time.days` or `time.intervals` removes the other."""
    lengths = {"time.days", "time.intervals"}
    replaced = lengths if lengths & set(overrides) else set()
    return {key: value for key, value in given.items() if key not in replaced} | dict(overrides)


def settings_class(sections: Mapping[str, type[Section]]) -> type[Settings]:
    """Return `Settings` with a further section for each pack."""
    return _settings_class(tuple(sections.items()))


@lru_cache(maxsize=64)
def _settings_class(sections: tuple[tuple[str, type[Section]], ...]) -> type[Settings]:
    fields: dict[str, Any] = {name: (section, section()) for name, section in sections}
    return create_model("Settings", __base__=Settings, **fields) if fields else Settings


def setting_keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    """Yield the dotted key of every setting."""
    for name, field in model.model_fields.items():
        if isinstance(field.default, Section):
            yield from setting_keys(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name


def parse_settings(given: Mapping[str, Any], model: type[Settings]) -> Settings:
    """Validate settings given by dotted keys."""
    # A later format may have unknown keys, so an unsupported version is reported before anything else.
    given = {"format": given["format"]} if given.get("format", FORMAT) not in (FORMAT, str(FORMAT)) else given
    known = list(setting_keys(model))
    if unknown := [key for key in given if key not in known]:
        raise InputError(*(f"There is no setting '{key}'. {suggest(key, known)}" for key in unknown))
    nested: dict[str, Any] = {}
    for key, value in given.items():
        *path, name = key.split(".")
        section = nested
        for part in path:
            section = section.setdefault(part, {})
        section[name] = value
    try:
        return model.model_validate(nested)
    except ValidationError as error:
        raise InputError(*(_error_message(problem, given) for problem in error.errors())) from None


def _error_message(problem: Mapping[str, Any], given: Mapping[str, Any]) -> str:
    place = ".".join(map(str, problem["loc"]))
    key = next((key for key in given if f"{place}.".startswith(f"{key}.")), None)
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    subject = f"Setting {key} = {given[key]!r}" if key else f"Settings [{place}]"
    return f"{subject}: {reason}{'' if reason[-1] in '.?' else '.'}"
