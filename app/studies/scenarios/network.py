"""This is a conditional Wasserstein GAN with gradient penalty (Gulrajani et al. 2017, doi:10.48550/arXiv.1704.00028).

    min over G, max over D, of   E D(x | c) - E D(G(z | c) | c) - PENALTY * E (|grad D(y | c)| - 1)^2

x is a real day scaled to [-1, 1], c its state, z noise, and y a point between a real day and a generated one.
"""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

NOISE, WIDTH, BATCH = 32, 128, 64
PENALTY, CRITIC_STEPS = 10.0, 5
OPTIMISER = optax.adam(5e-4, b1=0.5, b2=0.9)
OVERSHOOT = 1.1  # This lets a generated value lie on a limit of its range, as real ones do.

Layers = list[tuple[jax.Array, jax.Array]]


class TrainingState(NamedTuple):
    generator: Layers
    critic: Layers
    generator_moments: Any
    critic_moments: Any
    average: Layers  # The generator's weights circle around the equilibrium, so their moving average makes the days.


def start(key: jax.Array, size: int, states: int) -> TrainingState:
    first, second = jax.random.split(key)
    generator = _layers(first, [NOISE + states, WIDTH, WIDTH, size])
    critic = _layers(second, [2 * size + states, WIDTH, WIDTH, 1])
    return TrainingState(generator, critic, OPTIMISER.init(generator), OPTIMISER.init(critic), generator)


def generate(generator: Layers, key: jax.Array, conditions: jax.Array) -> jax.Array:
    noise = jax.random.normal(key, (len(conditions), NOISE))
    return jnp.clip(OVERSHOOT * jnp.tanh(_apply(generator, jnp.hstack([noise, conditions]))), -1, 1)


@jax.jit
def train(
    training: TrainingState, key: jax.Array, days: jax.Array, conditions: jax.Array, first: int, last: int
) -> TrainingState:
    """Train from step `first` to `last` on `days` (day, step, column). A step's noise depends on its number alone."""

    def critic_step(current: TrainingState, key: jax.Array) -> tuple[TrainingState, None]:
        return _train_critic(current, key, days, conditions), None

    def step(number: jax.Array, current: TrainingState) -> TrainingState:
        keys = jax.random.split(jax.random.fold_in(key, number), CRITIC_STEPS + 1)
        current, _ = jax.lax.scan(critic_step, current, keys[1:])
        current = _train_generator(current, keys[0], days, conditions)
        weight = jnp.maximum(0.002, 10 / (10 + number))
        return current._replace(average=optax.incremental_update(current.generator, current.average, weight))

    return jax.lax.fori_loop(first, last, step, training)


def critic_loss(
    critic: Layers, real: jax.Array, generated: jax.Array, conditions: jax.Array, mix: jax.Array
) -> jax.Array:
    score = partial(_score, critic, conditions=conditions)
    gradients = jax.grad(lambda days: score(days).sum())(mix * real + (1 - mix) * generated)
    norms = jnp.sqrt((gradients**2).sum(axis=(1, 2)) + 1e-12)
    return score(generated).mean() - score(real).mean() + PENALTY * ((norms - 1) ** 2).mean()


def _train_critic(current: TrainingState, key: jax.Array, days: jax.Array, conditions: jax.Array) -> TrainingState:
    batch_key, noise_key, mixing_key = jax.random.split(key, 3)
    chosen = jax.random.randint(batch_key, (BATCH,), 0, len(days))
    real, wanted = days[chosen], conditions[chosen]
    generated = generate(current.generator, noise_key, wanted).reshape(real.shape)
    mix = jax.random.uniform(mixing_key, (BATCH, 1, 1))
    gradients = jax.grad(critic_loss)(current.critic, real, generated, wanted, mix)
    change, moments = OPTIMISER.update(gradients, current.critic_moments)
    return current._replace(critic=optax.apply_updates(current.critic, change), critic_moments=moments)


def _train_generator(current: TrainingState, key: jax.Array, days: jax.Array, conditions: jax.Array) -> TrainingState:
    batch_key, noise_key = jax.random.split(key)
    wanted = conditions[jax.random.randint(batch_key, (BATCH,), 0, len(days))]

    def loss(generator: Layers) -> jax.Array:
        generated = generate(generator, noise_key, wanted).reshape(BATCH, *days.shape[1:])
        return -_score(current.critic, generated, wanted).mean()

    change, moments = OPTIMISER.update(jax.grad(loss)(current.generator), current.generator_moments)
    return current._replace(generator=optax.apply_updates(current.generator, change), generator_moments=moments)


def _score(critic: Layers, days: jax.Array, conditions: jax.Array) -> jax.Array:
    # The critic also sees the change from step to step, which it is slow to learn from the levels.
    changes = jnp.diff(days, axis=1, prepend=days[:, :1])
    return _apply(critic, jnp.hstack([days.reshape(len(days), -1), changes.reshape(len(days), -1), conditions]))


def _layers(key: jax.Array, sizes: list[int]) -> Layers:
    shapes = zip(jax.random.split(key, len(sizes) - 1), pairwise(sizes), strict=True)
    return [(jax.nn.initializers.lecun_normal()(part, shape), jnp.zeros(shape[1])) for part, shape in shapes]


def _apply(layers: Layers, values: jax.Array) -> jax.Array:
    for weights, biases in layers[:-1]:
        values = jax.nn.leaky_relu(values @ weights + biases, 0.2)
    return values @ layers[-1][0] + layers[-1][1]
