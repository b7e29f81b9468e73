"""The step's configuration variables, and their translation into RepeaterFlow's settings."""

from dataclasses import fields
from decimal import Decimal
from typing import Any, List, Literal, Optional  # noqa: UP035  (LibreLane inspects these spellings)

from librelane.common import Path
from librelane.config import Variable
from librelane.steps.common_variables import rsz_variables
from librelane.steps.klayout import KLayoutStep
from librelane.steps.odb import AddRoutingObstructions
from librelane.steps.openroad import STAPostPNR

from repeaterflow.model.settings import Settings

Number = Optional[Decimal]  # noqa: UP045
Names = Optional[List[str]]  # noqa: UP006, UP045

# Setting, then its LibreLane type and unit. Help and default come from `Settings`.
PASSED_ON: dict[str, tuple[Any, str | None]] = {
    "goal": (Literal["delay", "timing", "limits", "signoff", "fastest"], None),
    "sta": (bool, None),
    "resize": (bool, None),
    "clocks": (bool, None),
    "repair_fanout": (bool, None),
    "repair_antennas": (bool, None),
    "hold_margin": (Decimal, "ps"),
    "setup_margin": (Decimal, "ps"),
    "islands": (bool, None),
    "island_supply": (Names, None),
    "black_box": (Names, None),
    "not_clock": (Names, None),
    "within": (Decimal, "%"),
    "min_gain": (Number, "ps"),
    "max_area": (Number, "µm²"),
    "max_length": (Number, "µm"),
    "margin": (Decimal, "%"),
    "net": (Names, None),
    "dont_touch": (Names, None),
    "dont_use": (Names, None),
    "use": (Names, None),
    "jobs": (Optional[int], None),  # noqa: UP045
    "timer": (Optional[str], None),  # noqa: UP045
    "tech": (Optional[Path], None),  # noqa: UP045
    "fail_on_violations": (bool, None),
}


def _variable(name: str) -> Variable:
    (field,) = (field for field in fields(Settings) if field.name == name)
    kind, units = PASSED_ON[name]
    default = Decimal(str(field.default)) if kind is Decimal else None if field.default == () else field.default
    return Variable(f"REPEATERFLOW_{name.upper()}", kind, field.metadata["help"], default=default, units=units)


def _declared(variables: list[Variable], *names: str) -> list[Variable]:
    return list({variable.name: variable for variable in variables if variable.name in names}.values())


VARIABLES = [
    *map(_variable, PASSED_ON),
    Variable(
        "REPEATERFLOW_CORNERS",
        Names,
        "Timing corners. If unset, `STA_CORNERS` where the timer runs, and otherwise `DEFAULT_CORNER`.",
    ),
    # A flow allows a variable in two steps only if both declare it alike.
    *_declared(KLayoutStep.config_vars, "KLAYOUT_PROPERTIES", "KLAYOUT_DEF_LAYER_MAP"),
    *_declared(rsz_variables, "RSZ_DONT_TOUCH_RX", "RSZ_DONT_TOUCH_LIST"),
    *_declared(AddRoutingObstructions.config_vars, "ROUTING_OBSTRUCTIONS"),
    *_declared(STAPostPNR.config_vars, "PNR_SDC_FILE", "SIGNOFF_SDC_FILE", "STA_EXTRA_CORNER_TCL_FILE"),
    *_declared(STAPostPNR.config_vars, "STA_MACRO_PRIORITIZE_NL", "EXTRA_SPEFS"),
]


def passed_on(config: Any) -> dict[str, Any]:
    values = {name: config[f"REPEATERFLOW_{name.upper()}"] for name in PASSED_ON}
    return {name: float(value) if isinstance(value, Decimal) else value for name, value in values.items()}
