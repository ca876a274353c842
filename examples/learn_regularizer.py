"""Learn γ and Huber's δ from profiles with known answers, by differentiating the solver."""

import argparse

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import ntjax
from ntjax.regularizers import huber
from ntjax.solve import Problem, table_problem, tikhonov
from ntjax.studies import binned, random_profile

BINS = 12


def squared_error(logs: jax.Array, problem: Problem, truth: jax.Array) -> jax.Array:
    gamma, delta = jnp.exp(logs)
    penalty = jax.tree_util.Partial(huber, delta=delta)
    profile = tikhonov(problem, gamma, penalty, bins=BINS, key=jax.random.key(0))
    return jnp.mean((jnp.sort(profile) - truth) ** 2)


def learn(cases: int, steps: int) -> list[float]:
    """The RMS error (K) before each step."""
    profiles = [random_profile(seed) for seed in range(cases)]
    energies = np.linspace(0, 3300, 14)
    with jax.enable_x64(True):
        problems = [
            table_problem(ntjax.simulate_linestrengths(profile, energies, noise=0.005, seed=seed))
            for seed, profile in enumerate(profiles)
        ]
        pairs = list(zip(problems, [binned(profile, BINS) for profile in profiles], strict=True))
        error_and_gradient = jax.jit(jax.value_and_grad(squared_error))
        logs, optimizer, history = jnp.log(jnp.array([0.3, 100.0])), optax.adam(0.3, b1=0.5), []
        state = optimizer.init(logs)
        for _ in range(steps):
            errors, gradients = zip(*(error_and_gradient(logs, *p) for p in pairs), strict=True)
            history.append(float(np.sqrt(np.mean(errors))))
            print(f"γ = {np.exp(logs[0]):.3g}, δ = {np.exp(logs[1]):.3g} K: {history[-1]:.1f} K")
            update, state = optimizer.update(np.mean(gradients, axis=0), state)
            logs = optax.apply_updates(logs, update)
    return history


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=12)
    parser.add_argument("--steps", type=int, default=20)
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    axes.plot(learn(**vars(parser.parse_args())), ".-")
    axes.set(xlabel="Step of Adam", ylabel="RMS error on the training profiles (K)")
    axes.xaxis.get_major_locator().set_params(integer=True)
    figure.savefig("learn_regularizer.png", dpi=120)
