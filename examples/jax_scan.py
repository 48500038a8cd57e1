"""Step the simulator from inside a compiled JAX rollout: `python examples/jax_scan.py`. It needs `pip install jax`.

The simulator is not written in JAX, so `io_callback` hands each step to the host. The policy and the loop around it are
compiled. No gradient flows through a step, and `vmap` does not apply: choose the batch with `num_envs`.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import io_callback

import scpf_env

GAMES = 64
STEPS = 200


def make_rollout(simulator: scpf_env.Simulator, steps: int):
    """Return a compiled function that plays a linear policy for some steps, and gives their rewards."""
    rows = (simulator.num_envs, simulator.scenario.num_slices)
    result_shapes = (
        jax.ShapeDtypeStruct((*rows, simulator.observation_layout.size), jnp.float32),
        jax.ShapeDtypeStruct(rows, jnp.float32),
    )
    crowding = simulator.observation_layout["weight"]

    def step_on_host(admission):
        result = simulator.step(np.asarray(admission))
        return result.observations, result.rewards.astype(np.float32)

    @jax.jit
    def rollout(parameters, observations):
        def step(observations, _):
            admission = jnp.clip(parameters[0] - parameters[1] * observations[..., crowding], 0, 1)
            # The simulator has a state, so the calls must keep their order.
            return io_callback(step_on_host, result_shapes, admission, ordered=True)

        return jax.lax.scan(step, observations, length=steps)

    return rollout


def numpy_rollout(simulator: scpf_env.Simulator, parameters, observations, steps: int):
    """The same in NumPy."""
    crowding = simulator.observation_layout["weight"]
    rewards = []
    for _ in range(steps):
        result = simulator.step((parameters[0] - parameters[1] * observations[..., crowding]).clip(0, 1))
        observations = result.observations
        rewards.append(result.rewards)
    return observations, np.array(rewards)


def main() -> None:
    simulator = scpf_env.Simulator("paper-game", GAMES)
    parameters = np.array([0.5, 0.25], np.float32)
    rollout = make_rollout(simulator, STEPS)
    jax.block_until_ready(rollout(parameters, simulator.reset(seed=0).observations))  # compiles it

    observations = simulator.reset(seed=0).observations
    began = time.perf_counter()
    _, jax_rewards = jax.block_until_ready(rollout(parameters, observations))
    jax_seconds = time.perf_counter() - began

    observations = simulator.reset(seed=0).observations
    began = time.perf_counter()
    _, numpy_rewards = numpy_rollout(simulator, parameters, observations, STEPS)
    numpy_seconds = time.perf_counter() - began

    print(f"Mean reward: {jax_rewards.mean():.4f} with JAX, and {numpy_rewards.mean():.4f} with NumPy")
    print(f"JAX runs at {numpy_seconds / jax_seconds:.2f} of NumPy's rate")


if __name__ == "__main__":
    main()
