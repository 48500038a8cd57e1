"""The constants of `marginal`. What a user may set is in `scpf_agents.TrainingSettings`."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    """Each has its unit and its reason. Costs are in targets: a user whose BTD equals the target costs 1."""

    # The policy. Stored policies depend on these, so a change needs a new format_version.
    usual_time: float = 900.0
    """s, the memory of "usual" values: several calls, so that chance averages out, but less than a period."""
    overall_time: float = 7200.0
    """s, the memory of estimates of what is constant, such as the unit of `users`."""
    traffic_change: float = 2.5
    """Arrivals whose squared deviation is this many times that of chance restart the usual values."""
    rate_prior: float = 800.0
    """User-seconds at the slice's mean 1/c, from which a sector's own mean starts: 1/c has a heavy tail."""
    max_input: float = 40.0
    """Targets. Inputs are cut off here, since a dearer user is refused anyway."""
    flow_widths: tuple[float, float] = (0.7, 1.2)
    """Site spacings: how far a slow and a fast user get from their first sector, where that must be guessed."""
    flow_home: float = 3.0
    """The extra weight of the first sector in that guess, with which about half of a user's time is spent there."""
    min_arrivals: float = 0.03
    """The part of the mean arrivals that the guess gives every sector, since users also walk where none arrive."""
    min_cost: float = 0.01
    """Targets. No prediction counts as less, so a falling threshold closes the slice whatever the network says."""
    persistence: float = 0.45
    """The part of the congestion that users admitted together add which they meet. It is ½ if no one reacts to it."""
    threshold_scale: float = 1.2
    """The first threshold over that of the default price, unless measured: the last user costs more than the mean."""
    hold_speed: float = 0.13
    """Of `Hold`. The threshold then answers an error within about 20 minutes; a quicker one would chase the noise."""
    settling_time: float = 2400.0
    """s. A threshold that was not measured moves faster, by this time over the episode's age, to find its level."""
    first_speedup: float = 6.0
    """The most that it moves faster, so that it never outruns the load, which lags by a call's length."""

    # Training.
    route_prior: float = 20.0
    """Users counted: the weight of a sector's first route table, about two calls, so that measurements soon prevail."""
    count_every: int = 4
    """Steps between counts of the users. A call lasts about 12, so more counts would see the same users again."""
    episode_steps: int = 384
    """Steps on one draw of a family: about as long as an evaluation, so the running means are as rough as there."""
    examples: int = 2**16
    """Sector-steps of a rollout that are fitted. Successive steps are alike, so more cost time and add little."""
    minibatches: int = 16
    """Gradient steps for each rollout."""
    max_threshold_scale: float = 2.0
    """The largest that is stored. A slice with room to spare has no threshold, but other rivals may take the room."""
    max_threshold: float = 10.0
    """Targets, in the weights of the fit. A slice with room to spare has an infinite threshold."""
    max_externality: float = 1.0
    """Targets: the most that a user's cost to other slices counts. An overloaded slice would else swamp the fit."""
    max_importance: float = 10.0
    """A slice counts by its arrivals over its admissions, as errors weigh on its score, but by no more than this."""
    max_arrivals: float = 5.0
    """Times the mean. A sector counts by its arrivals up to this, so that one hot spot cannot take over the fit."""
    initial_spread: float = 0.3
    """The standard deviation of the hidden layer's first weights, which is that of the inputs."""
    max_gradient: float = 1.0
    """The largest norm of a gradient, since a rare visit to a hot spot can be very dear."""


CONSTANTS = Constants()
