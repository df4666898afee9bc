"""What IBM's replies say of a job's charge, of its time on the QPU, and of an instance's limit.

IBM bills in resource units, which have no fixed rate to seconds. Its older fields in seconds are
to go, so each value is looked for in both places.
"""

from datetime import UTC, datetime
from typing import Annotated

from pydantic import AfterValidator, AliasPath, BaseModel, Field

from qmetro_circuits.devices.ledger import JOB_OVERHEAD_SECONDS, Bill

Number = int | float
#: IBM's times are in UTC, whether or not they say so.
Moment = Annotated[datetime, AfterValidator(lambda t: t if t.tzinfo else t.replace(tzinfo=UTC))]


class _Detail(BaseModel):
    value: Number | None = Field(None, validation_alias=AliasPath("metric", "value"))


class Usage(BaseModel):
    """The `usage` of a job or of a session. `value` is in resource units."""

    status: str | None = None
    value: Number | None = None
    qpu_charge_time_seconds: Number | None = None
    details: list[_Detail] | None = None

    @property
    def seconds(self) -> Number | None:
        """The QPU seconds that are charged, if the reply has them."""
        if self.qpu_charge_time_seconds is not None:
            return self.qpu_charge_time_seconds
        metered = sum(detail.value or 0 for detail in self.details or ())
        return metered or (0 if self.value == 0 else None)


class Span(BaseModel, from_attributes=True):
    """A stretch of time in which the QPU ran a job's circuits."""

    start: Moment
    stop: Moment


class Metrics(BaseModel):
    """A job's `metrics()`."""

    usage: Usage | None = None
    circuits_execution_time_ns: Number | None = None
    began: Moment | None = Field(None, validation_alias=AliasPath("timestamps", "running"))
    ended: Moment | None = Field(None, validation_alias=AliasPath("timestamps", "finished"))

    def to_bill(self) -> Bill:
        """Return the job's own bill.

        >>> usage = {"status": "complete", "value": 0.25, "details": [{"metric": {"value": 15}}]}
        >>> Metrics(usage=usage).to_bill().billed_seconds
        15
        """
        usage, running = self.usage or Usage(), self.circuits_execution_time_ns
        settled = usage.status not in (None, "pending")
        least = max(usage.seconds or 0, running / 1e9 + JOB_OVERHEAD_SECONDS if running else 0)
        seconds, units = (usage.seconds, usage.value) if settled else (None, None)
        return Bill(
            billed_seconds=seconds, billed_units=units, settled=settled, least_seconds=least or None
        )


class Quota(BaseModel):
    """An instance's `usage()`. An allocation only sets its place in the queue, so is left out."""

    usage_limit_reached: bool | None = None
    usage_limit_seconds: Number | None = None
    usage_consumed_seconds: Number | None = None
    usage_limit_ru: Number | None = None
    usage_consumed_ru: Number | None = None

    @property
    def units_left(self) -> float | None:
        """The resource units below the limit, if there is one."""
        limit = self.usage_limit_ru
        return max(0, limit - (self.usage_consumed_ru or 0)) if limit else None

    @property
    def seconds_left(self) -> float | None:
        """The QPU seconds below the limit, if there is one and that is known."""
        if self.usage_limit_reached or self.units_left == 0:
            return 0
        limit = self.usage_limit_seconds
        return max(0, limit - (self.usage_consumed_seconds or 0)) if limit else None
