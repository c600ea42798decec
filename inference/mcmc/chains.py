"""Run compiled chains side by side, a block of steps at a time."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future

import jax

from inference.numerics.arrays import Array, PyTree
from inference.numerics.devices import Threads, current_devices, num_workers
from inference.numerics.trees import concatenate, stack

BLOCK = 25  # steps per compiled call; one length, so that every stage shares one compilation


def map_chains(function: Callable, *arguments: Iterable) -> list:
    """Call `function` on each chain's arguments, as many at once as there are workers.

    Compiled code releases the interpreter lock, so threads are enough, and no chain waits for
    another's long trajectory as it would under `vmap`.
    """
    with Threads(num_workers()) as workers:
        return list(workers.map(function, *arguments))


def run_chains(
    key: Array,
    advance: Callable,
    states: Sequence[PyTree],
    shared: PyTree,
    num_steps: int,
    report: Callable[[int, int], None],
) -> tuple[list[PyTree], PyTree]:
    """Take `num_steps`, rounded up to whole blocks, in every chain.

    `advance(key, state, shared) -> (state, records)` takes one block. The draws do not depend on
    the number of workers.

    Returns:
        The last states, and the records with axes (chain, step, ...).
    """
    devices = current_devices()
    homes = [devices[chain % len(devices)] for chain in range(len(states))]
    states = [jax.device_put(state, home) for state, home in zip(states, homes, strict=True)]
    copies = {home: jax.device_put(shared, home) for home in set(homes)}
    num_blocks = max(1, math.ceil(num_steps / BLOCK))
    records: list[list[PyTree]] = [[] for _ in states]

    def take_block(chain: int, block: int, before: Future | None) -> None:
        if before:
            before.result()
        home = homes[chain]
        block_key = jax.device_put(jax.random.fold_in(key, chain * num_blocks + block), home)
        states[chain], record = advance(block_key, states[chain], copies[home])
        records[chain].append(jax.device_get(record))

    report(0, num_blocks * BLOCK)
    with Threads(num_workers()) as workers:

        def following(block: int, befores: Sequence[Future | None]) -> list[Future]:
            return [
                workers.submit(take_block, chain, block, before)
                for chain, before in enumerate(befores)
            ]

        running = following(0, [None] * len(states))
        for block in range(1, num_blocks + 1):
            # The next blocks are queued already, so that no worker waits for the slowest chain.
            queued = following(block, running) if block < num_blocks else []
            for each in running:
                each.result()
            report(block * BLOCK, num_blocks * BLOCK)
            running = queued
    return jax.device_get(states), stack([concatenate(chain, 0) for chain in records])
