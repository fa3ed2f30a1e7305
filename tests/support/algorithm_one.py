"""The paper's Algorithm 1 and its policy network, transcribed into NumPy. Nothing here comes from the solver."""

from itertools import pairwise

import numpy as np


def network(x, widths, inputs):
    """ELU between the layers. `x` holds each layer's weights, row by row, and then its biases."""
    for layer, (n_in, n_out) in enumerate(pairwise(widths)):
        if layer > 0:
            inputs = np.where(inputs > 0, inputs, np.expm1(inputs))
        weights, biases, x = np.split(x, [n_in * n_out, (n_in + 1) * n_out])
        inputs = weights.reshape(n_out, n_in) @ inputs + biases
    return inputs


def algorithm_one(x, workers_by_iteration, draw, epsilon, learning_rate, momentum):
    """The strategy profile after one iteration for each entry of `workers_by_iteration`.

    `draw(t, j, i)` gives worker j's direction for player i in iteration t, and the utility function on its play.
    """
    x = [np.array(x_i, np.float64) for x_i in x]
    players = range(len(x))
    velocity = [np.zeros_like(x_i) for x_i in x]
    for t, count in enumerate(workers_by_iteration):
        workers = range(count)
        a = [(t + j) % len(x) for j in workers]
        z, delta = [], []
        for j, i in enumerate(a):
            z_j, u = draw(t, j, i)
            plus = u([*x[:i], x[i] + epsilon * z_j, *x[i + 1 :]])[i]
            minus = u([*x[:i], x[i] - epsilon * z_j, *x[i + 1 :]])[i]
            z.append(z_j)
            delta.append((plus - minus) / (2 * epsilon))
        for i in players:
            assigned = [j for j in workers if a[j] == i]
            if assigned:
                v = sum(delta[j] * z[j] for j in assigned) / len(assigned)
                velocity[i] = momentum * velocity[i] + v
                x[i] = x[i] + learning_rate * velocity[i]
    return x
