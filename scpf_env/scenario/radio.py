"""Settings of the radio channel."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, Tag, ValidationInfo, field_validator, model_validator

from scpf_env.importers.contents import numbers_from_file
from scpf_env.support.settings import Number, Positive, Settings, chosen_by

Decibels = Annotated[Number, Field(ge=-200, le=100)]
Margin = Annotated[Number, Field(ge=0, le=30)]
MAX_LEVELS = 32


def _as_list(value: Any, info: ValidationInfo) -> Any:
    numbers = numbers_from_file(value, info, 1)
    return numbers.tolist() if isinstance(numbers, np.ndarray) else numbers


_OR_FILE = BeforeValidator(_as_list)


def _check_curve(x: tuple[float, ...], y: tuple[float, ...], x_name: str, y_name: str) -> None:
    if len(x) != len(y):
        raise ValueError(f"{x_name} has {len(x)} entries and {y_name} has {len(y)}; give one of each per row")
    if (np.diff(x) <= 0).any():
        raise ValueError(f"{x_name} must increase from each entry to the next")


class McsTable(Settings):
    """Spectral `efficiency` (bit/s/Hz) from each SINR in `thresholds` (dB) upward.

    The default efficiencies are CQI 1–15 of 3GPP TS 36.213; the thresholds are a common set for 10% block errors.
    """

    thresholds: Annotated[tuple[Decibels, ...], Field(min_length=1, max_length=MAX_LEVELS), _OR_FILE]
    efficiency: Annotated[tuple[Annotated[Number, Field(ge=1e-3, le=1e3)], ...], _OR_FILE]

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        _check_curve(self.thresholds, self.efficiency, "thresholds", "efficiency")
        return self


LTE_MCS = McsTable(
    thresholds=(-6.7, -4.7, -2.3, 0.2, 2.4, 4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7, 21.0, 22.7),
    efficiency=(
        *(0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141),
        *(2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547),
    ),
)


class PathLossTable(Settings):
    """`loss` (dB) at each `distance` (m): linear in log distance between the rows and beyond the last."""

    distance: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=10_000), _OR_FILE]
    loss: Annotated[tuple[Annotated[Number, Field(ge=0, le=1000)], ...], _OR_FILE]

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        _check_curve(self.distance, self.loss, "distance", "loss")
        if self.loss[-1] < self.loss[-2]:
            raise ValueError(
                "loss must not fall between the last two rows, because their slope continues beyond the table"
            )
        return self


class _Radio(Settings):
    carrier_frequency: Annotated[Number, Field(ge=0.1, le=100)] = 2.5  # GHz
    bandwidth: Annotated[Number, Field(ge=0.001, le=10_000)] = 10.0  # MHz
    transmit_power: Decibels = 41.0  # dBm
    noise_power: Decibels = -104.0  # dBm over the band
    antenna_gain: Annotated[Number, Field(ge=-30, le=50)] = 17.0  # dBi
    fast_fading: Annotated[bool, Field(strict=True)] = True
    mcs: McsTable = LTE_MCS


class PaperRadio(_Radio):
    """The channel of Section VI: one path loss curve and log-normal `shadowing` (dB)."""

    model: Literal["paper"] = "paper"
    shadowing: Annotated[Number, Field(ge=0, le=20)] = 8.0
    path_loss: PathLossTable | None = None

    @field_validator("path_loss", mode="before")
    @classmethod
    def _tabulate(cls, value: Any) -> Any:
        """A function of distance is kept as its table, so that the scenario can still be saved."""
        if not callable(value):
            return value
        distance = np.geomspace(10, 100_000, 401).tolist()
        return {"distance": distance, "loss": [float(value(np.float64(metres))) for metres in distance]}


class UrbanMicroRadio(_Radio):
    """The urban micro channel of ITU-R M.2135, with line of sight, indoor users and antenna tilt."""

    model: Literal["urban-micro"]
    noise_figure: Margin = 7.0  # dB
    feeder_loss: Margin = 2.0  # dB
    handover_margin: Margin = 1.0  # dB
    indoor_fraction: Annotated[Number, Field(ge=0, le=1)] = 0.5
    downtilt: Annotated[Number, Field(ge=0, le=90)] = 12.0  # degrees


Radio = Annotated[
    Annotated[PaperRadio, Tag("<paper>")] | Annotated[UrbanMicroRadio, Tag("<urban-micro>")],
    chosen_by("model", ("paper", "urban-micro"), default="paper"),
]
