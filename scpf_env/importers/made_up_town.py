"""Generate a small made-up town: its cell sites, a morning of people on its streets, and its cells' counters."""

from datetime import UTC, datetime, timedelta

import numpy as np

from scpf_env.support.arrays import FloatArray

BLOCK = 100.0  # m between streets
STREETS = 4  # on each side of the middle one
STEP = 15  # s between positions
_ORIGIN = (47.0, 9.0)  # latitude and longitude
_METRES_PER_DEGREE = (111_171.0, 76_056.0)
_START = datetime(2025, 5, 6, 8, tzinfo=UTC)
_BUSY_HOURS = {"station": (8, 17.5), "offices": (10.5, 15), "homes": (20.5,)}


def _degrees(x: float, y: float) -> str:
    return f"{_ORIGIN[0] + y / _METRES_PER_DEGREE[0]:.6f},{_ORIGIN[1] + x / _METRES_PER_DEGREE[1]:.6f}"


def _sites() -> list[str]:
    """Six sites of three sectors around a small omnidirectional cell."""
    places = [(-230, -140), (10, -250), (240, -110), (220, 170), (-20, 260), (-250, 130)]
    rows = ["site,latitude,longitude,azimuth,power_dbm"]
    for number, (x, y) in enumerate(places):
        rows += [f"S{number + 1},{_degrees(x, y)},{(20 * number + 120 * k) % 360},41" for k in range(3)]
    return [*rows, f"Square,{_degrees(15, 10)},omni,33"]


def _walk(rng: np.random.RandomState, speed: float, times: FloatArray) -> FloatArray:
    """Positions (len(times), 2) of someone who goes from corner to corner, mostly toward the square, and pauses."""
    corner = rng.randint(-STREETS, STREETS + 1, 2)
    clock = [0.0]
    corners = [corner]
    while clock[-1] < times[-1]:
        options = corner + np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
        appeal = np.exp(-0.3 * np.hypot(*options.T)) * (np.abs(options).max(axis=1) <= STREETS)
        corner = options[rng.choice(4, p=appeal / appeal.sum())]
        arrival = clock[-1] + BLOCK / speed
        clock += [arrival, arrival + rng.exponential(30)]
        corners += [corner, corner]
    return np.column_stack([np.interp(times, clock, BLOCK * axis) for axis in np.transpose(corners)])


def _trace() -> list[str]:
    """Twenty walkers and four cyclists for 20 minutes, with GPS noise; every sixth loses the signal for a while."""
    rng = np.random.RandomState(0)  # unlike Generator's, its stream is the same in every NumPy release
    rows = ["time,user,latitude,longitude"]
    for user in range(24):
        times = np.arange(0.0, 1201, STEP)
        positions = _walk(rng, rng.uniform(1, 1.6) if user < 20 else 4.5, times) + rng.normal(0, 2, (len(times), 2))
        for time, (x, y) in zip(times, positions, strict=True):
            if user % 6 or not 400 < time < 700:
                rows.append(f"{_START + timedelta(seconds=time):%Y-%m-%dT%H:%M:%SZ},u{user + 1:02},{_degrees(x, y)}")
    return rows


def _counters() -> list[str]:
    """Three days of two services' users by cell and hour, with noise, an outage and a row that is exported twice."""
    rng = np.random.RandomState(0)
    rows = ["time,cell,service,users"]
    for hour in range(72):
        time = _START + timedelta(hours=hour - _START.hour)
        for district, peaks in _BUSY_HOURS.items():
            apart = (time.hour - np.array(peaks) + 12) % 24 - 12
            busyness = 0.06 + np.exp(-(apart**2) / 7).sum()
            for letter, size in zip("abc", (1.0, 0.6, 0.35), strict=True):
                cell = f"{district}-{letter}"
                for service, users in (("video", 40 if district == "homes" else 20), ("voice", 12)):
                    count = users * size * busyness * rng.lognormal(0, 0.15)
                    if not (cell == "station-b" and 30 <= hour < 34):
                        rows.append(f"{time:%Y-%m-%d %H:%M},{cell},{service},{count:.1f}")
    return [*rows, rows[-1]]


def traffic_files() -> dict[str, str]:
    """The text of the sample table of traffic, by its file name."""
    return {"sample-traffic.csv": "\n".join(_counters()) + "\n"}


def town_files() -> dict[str, str]:
    """The text of the sample sites and trace, by file name."""
    return {"sample-sites.csv": "\n".join(_sites()) + "\n", "sample-trace.csv": "\n".join(_trace()) + "\n"}
