"""Training for `scpf_env`, built on Stable-Baselines3 (SB3). Install the extra `train` to use this package.

The names in `__all__` are the public interface. Submodules are internal and may change.
"""

import importlib as _importlib
import importlib.util as _util
import typing as _typing

_NEEDS = ("stable_baselines3", "torch", "tensorboard", "filelock")
if _missing := [name for name in _NEEDS if _util.find_spec(name) is None]:
    raise ModuleNotFoundError(
        f"training needs {', '.join(_missing)}; install the train extra: pip install 'scpf-env[train]' "
        "(in a clone: pip install -e '.[train]')",
        name=_missing[0],
    )

from scpf_agents.benchmark import train_benchmark  # noqa: E402
from scpf_agents.session import TrainingStatus  # noqa: E402
from scpf_agents.settings import TrainingSettings  # noqa: E402
from scpf_agents.training import train  # noqa: E402

__all__ = [
    "AdaptivePrices",
    "AllocationVecEnv",
    "BiddingVecEnv",
    "PerSectorPolicy",
    "ScoreCallback",
    "SectorVecEnv",
    "SliceVecEnv",
    "TrainingSettings",
    "TrainingStatus",
    "train",
    "train_benchmark",
]

# These import torch, which takes seconds, so each is imported only when it is first asked for.
_MODULE_OF = {
    "AdaptivePrices": "adaptive_prices",
    "AllocationVecEnv": "vec_env",
    "BiddingVecEnv": "vec_env",
    "PerSectorPolicy": "per_sector_policy",
    "ScoreCallback": "score_callback",
    "SectorVecEnv": "vec_env",
    "SliceVecEnv": "vec_env",
}

if _typing.TYPE_CHECKING:
    from scpf_agents.adaptive_prices import AdaptivePrices
    from scpf_agents.per_sector_policy import PerSectorPolicy
    from scpf_agents.score_callback import ScoreCallback
    from scpf_agents.vec_env import AllocationVecEnv, BiddingVecEnv, SectorVecEnv, SliceVecEnv
else:

    def __getattr__(name: str) -> _typing.Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _importlib.import_module(f"{__name__}.{_MODULE_OF[name]}")
        return getattr(module, name)
