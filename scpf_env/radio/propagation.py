"""The formulas of the radio models: path loss, line of sight, antenna pattern, shadowing and fast fading."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy import special

from scpf_env.scenario.radio import PaperRadio, PathLossTable, Radio
from scpf_env.support.arrays import Array, FloatArray

MIN_DISTANCE = 10.0  # m
SITE_HEIGHT = 10.0  # m
USER_HEIGHT = 1.5  # m
MAX_DEPTH = 25.0  # m, of an indoor user behind the wall
LIGHT_SPEED = 0.299792458  # m/ns


def linear(decibels: Array | float) -> Array:
    return np.exp(np.multiply(decibels, math.log(10) / 10))


def nlos_loss(distance: Array, frequency: float) -> Array:
    """Path loss in dB without a line of sight (Section VI; ITU-R M.2135 urban micro), at a frequency in GHz."""
    return 36.7 * np.log10(distance) + 22.7 + 26 * math.log10(frequency)


def los_loss(distance: Array, frequency: float) -> Array:
    """Path loss in dB with a line of sight (ITU-R M.2135 urban micro)."""
    heights = (SITE_HEIGHT - 1) * (USER_HEIGHT - 1)
    near = 22 * np.log10(distance) + 28 + 20 * math.log10(frequency)
    far = 40 * np.log10(distance) + 7.8 - 18 * math.log10(heights) + 2 * math.log10(frequency)
    return np.where(distance < 4 * heights * frequency / LIGHT_SPEED, near, far)


def los_probability(distance: Array) -> Array:
    """The chance of a line of sight over an outdoor distance (ITU-R M.2135 urban micro)."""
    short = np.exp(-distance / 36)
    return 18 / np.maximum(distance, 18) * (1 - short) + short


def tabulated_loss(distance: Array, table: PathLossTable) -> Array:
    """Path loss in dB from a table, linear in the logarithm of distance. The last slope continues beyond its end."""
    at = np.log10(distance)
    known = np.log10(table.distance)
    slope = (table.loss[-1] - table.loss[-2]) / (known[-1] - known[-2])
    return np.interp(at, known, table.loss) + slope * np.maximum(at - known[-1], 0)


def path_states(radio: Radio, distance: Array) -> tuple[Array, Array]:
    """For distances (n, m): mean loss in dB, (n, indoors?, hidden?, m), and the chance of sight, (n, indoors?, m)."""
    n, m = distance.shape
    if isinstance(radio, PaperRadio):
        table = radio.path_loss
        if table:
            loss = tabulated_loss(distance, table)
        else:
            loss = nlos_loss(distance, radio.carrier_frequency)
        return loss[:, None, None], np.zeros((n, 2, m))
    outdoors = np.stack([law(distance, radio.carrier_frequency) for law in (los_loss, nlos_loss)], axis=1)
    depth = np.minimum(distance, MAX_DEPTH)

    # The wall takes 20 dB, and each metre behind it 0.5 dB. The mean depth is half the greatest.
    indoors = outdoors + (20 + 0.5 * depth / 2)[:, None]
    # Two-point Gauss quadrature over the uniform depth, which shortens the outdoor distance.
    from_indoors = (los_probability(distance - 0.2113 * depth) + los_probability(distance - 0.7887 * depth)) / 2
    return np.stack([outdoors, indoors], axis=1), np.stack([los_probability(distance), from_indoors], axis=1)


def shadowing_db(radio: Radio, normal: FloatArray, uniform: FloatArray) -> FloatArray:
    """The spread about the mean loss, (indoors?, hidden?, size), from standard normal and uniform numbers."""
    if isinstance(radio, PaperRadio):
        return np.tile(radio.shadowing * normal, (2, 2, 1))
    indoors = 7 * normal + 0.5 * MAX_DEPTH * (uniform - 0.5)
    return np.array([[3 * normal, 4 * normal], [indoors, indoors]])


def antenna_gain(radio: Radio, off_boresight: Array, distance: Array) -> Array:
    """Gain in dB (ITU-R M.2135) at an angle in degrees from the boresight; NaN is an antenna that has none."""
    loss = np.fmax(12 * ((off_boresight - 360 * np.rint(off_boresight / 360)) / 70) ** 2, 0)  # fmax drops NaN
    if isinstance(radio, PaperRadio):
        return radio.antenna_gain - np.minimum(loss, 20)
    below_horizon = np.degrees(np.arctan2(SITE_HEIGHT - USER_HEIGHT, distance))
    loss += 12 * ((below_horizon - radio.downtilt) / 15) ** 2
    return radio.antenna_gain - radio.feeder_loss - np.minimum(loss, 20)


def noise_power(radio: Radio) -> float:
    """In dBm at the receiver."""
    if isinstance(radio, PaperRadio):
        return radio.noise_power
    return radio.noise_power + radio.noise_figure


def fading_variance(speed: Array, frequency: float) -> FloatArray:
    """The variance of Rayleigh power averaged over a second, 2 ∫ (1 − t) J₀²(2π f t) dt, at Doppler shift f.

    J₀² is the autocovariance of the power in Clarke's model. The variance is 1 at rest and falls with speed.
    """
    doppler, variance = _clarke_curve()
    at = np.log(np.maximum(speed * frequency / LIGHT_SPEED, doppler[0]))
    return np.exp(np.interp(at, np.log(doppler), np.log(variance)))


@functools.cache
def _clarke_curve() -> tuple[FloatArray, FloatArray]:
    """The integral for all shifts at once, with x = f t, up to 4 kHz (480 m/s at 2.5 GHz)."""
    x = np.geomspace(1e-4, 4000, 200_000)
    mass = special.j0(2 * math.pi * x) ** 2 * np.diff(x, prepend=0)
    middle = x - np.diff(x, prepend=0) / 2
    variance = 2 / x * (np.cumsum(mass) - np.cumsum(mass * middle) / x)
    return x[::200], variance[::200]
