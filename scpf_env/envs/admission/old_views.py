"""Opening the environments that were pickled up to version 0.2.0, when each kept its own encoding's state."""

from __future__ import annotations

from scpf_env.envs.admission.encoding import AdmissionEncoding
from scpf_env.envs.admission.old_pickles import State, observer_from
from scpf_env.envs.admission.sector_encoding import SectorEncoding
from scpf_env.envs.admission.slice_encoding import SliceEncoding


def upgrade_view(state: State) -> State:
    """Return a view's state in today's form."""
    if "_encoding" in state:
        return state
    inner_view = state.pop("_batch", None) or state.get("env")
    if inner_view is not None:
        encoding = inner_view._encoding
    else:
        encoding = _encoding_from(state)
    return state | {"_encoding": encoding, "_episodes": encoding.episodes, "observation_layout": encoding.layout}


def _encoding_from(state: State) -> AdmissionEncoding:
    episodes = state["_episodes"]
    assisted = state.get("_assisted", False)
    sector_infos = vars(episodes).get("sector_infos", False)
    encoding: AdmissionEncoding
    if "_levels" in state:
        encoding = SectorEncoding(
            episodes, levels=state["_levels"], reward=state["_reward"], assisted=assisted, sector_infos=sector_infos
        )
    else:
        encoding = SliceEncoding(episodes, assisted=assisted, sector_infos=sector_infos)

    memory = state.get("_hold") or state.get("_assistance")
    if memory is not None:
        encoding.observer = observer_from(memory, state.get("_neighbours"), assisted)
    return encoding
