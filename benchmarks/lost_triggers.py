"""How often the shots show a lost trigger, and how often a batch without one is dropped."""

import numpy as np

from qeed_lab import InstrumentError
from qeed_lab.instruments.slips import check_in_step

RANDOM = np.random.default_rng(0)


def is_dropped(chances: np.ndarray, points: int, rounds: int) -> bool:
    """`chances` of reading 1 are in the order of the triggers that were seen."""
    states = RANDOM.random(points * rounds) < chances.ravel()[: points * rounds]
    try:
        check_in_step(states.astype(np.int8).reshape(rounds, points, 1))
    except InstrumentError:
        return True
    return False


def without_a_loss(kind: int, points: int, rounds: int) -> np.ndarray:
    """A steady pattern, rare events, a line that drifts, or a fringe whose frequency wanders."""
    x, time = np.arange(points), np.linspace(0, 1, rounds)[:, None]
    walk = np.cumsum(RANDOM.normal(size=(rounds, 1)), axis=0) / rounds**0.5
    return [
        RANDOM.random(points) + 0 * time,
        np.full((rounds, points), 10 ** RANDOM.uniform(-4, -0.3)),
        1 / (1 + (x - points / 2 + RANDOM.uniform(0, 6) * time) ** 2 / 4),
        0.5 + 0.45 * np.cos(x * (0.6 + 0.05 * walk)),
    ][kind]


def main() -> None:
    rabi = np.tile(0.03 + 0.9 * np.sin(np.linspace(0, 5, 25)) ** 2, 1001)
    for at in 0, 10, 30, 60, 100, 200, 500, 800, 900, 970:
        lost = (np.delete(rabi, 25 * at + RANDOM.integers(25)) for _ in range(20))
        print(
            f"a loss in round {at}: {sum(is_dropped(each, 25, 1000) for each in lost)} of 20 seen"
        )
    dropped = 0
    for trial in range(1200):
        size = RANDOM.choice([2, 3, 10, 50]), RANDOM.choice([20, 200, 2000])
        dropped += is_dropped(without_a_loss(trial % 4, *size), *size)
    print(f"no loss: {dropped} of 1200 dropped")


if __name__ == "__main__":
    main()
