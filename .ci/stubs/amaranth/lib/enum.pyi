# Amaranth ships no types. Without this, mypy takes the members of its enums for integers.
# mypy: disable-error-code="misc"
import enum
from typing import Any

class Enum(enum.Enum):
    def __init_subclass__(cls, **options: Any) -> None: ...

class IntEnum(enum.IntEnum):
    def __init_subclass__(cls, **options: Any) -> None: ...

class Flag(enum.Flag):
    def __init_subclass__(cls, **options: Any) -> None: ...

class IntFlag(enum.IntFlag):
    def __init_subclass__(cls, **options: Any) -> None: ...
