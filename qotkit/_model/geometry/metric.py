"""The costs that have names."""

from dataclasses import dataclass

from qotkit import _input
from qotkit._costs import Profile
from qotkit._runtime.types import Bools

NAMES = "sqeuclidean", "euclidean", "cityblock", "cosine", "haversine"


@dataclass(frozen=True)
class Metric:
    """A named distance to a power, for ``cost=``.

    Parameters
    ----------
    name : {"sqeuclidean", "euclidean", "cityblock", "cosine", "haversine"}
        The first four are SciPy's. "haversine" is the angle between (latitude, longitude) pairs
        in radians.
    power : float
        At least 1.
    """

    name: str
    power: float = 1

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise TypeError(f"name must be a string, not {type(self.name).__name__}.")
        if self.name not in NAMES:
            raise ValueError(
                f"There is no cost named {self.name!r}. The choices are "
                f"{', '.join(map(repr, NAMES))}. For another, pass a function of two blocks of "
                f"points in its place: functools.partial(cdist, metric={self.name!r}), with cdist "
                "from scipy.spatial.distance."
            )
        if _input.needs_gradient(self.power):
            raise TypeError(
                "power requires a gradient, which a Metric does not give. Detach it, or pass a "
                "function as the cost."
            )
        power = _input.as_number("power", self.power)
        if power < 1:
            raise ValueError(f"power must be at least 1, but it is {power:g}.")
        object.__setattr__(self, "power", power)


def profile_of(metric: Metric) -> Profile:
    """The cost as a power of a ground distance, which for the cosine is between unit vectors."""
    if metric.name in ("sqeuclidean", "cosine"):
        factor = 0.5**metric.power if metric.name == "cosine" else 1.0
        return Profile("euclidean", 2 * metric.power, factor)
    return Profile("arc" if metric.name == "haversine" else metric.name, metric.power, 1.0)


def refuse_zero_vector(name: str, nonzero: Bools) -> None:
    if not nonzero.all():
        raise ValueError(
            f"{name}[{nonzero.argmin()}] is a zero vector, which has no cosine. Remove it, or use "
            "another cost."
        )
