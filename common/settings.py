"""The base of every group of settings that users write."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Frozen, and strict about unknown keys so that a typo is never silently ignored."""

    # A tag may be called 6, which YAML reads as a number.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)
