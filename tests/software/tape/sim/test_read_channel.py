import numpy as np
import pytest

from ferrogate.tape.media.capture import FULL_SCALE
from ferrogate.tape.sim.read_channel import ReadChannel


def tone(samples_per_cell, *, amplitude=0.6, noise=0.0, cells=400):
    """One line that crosses zero a third of the way into every cell."""
    phase = np.arange(round(cells * samples_per_cell)) / samples_per_cell - 1 / 3
    hiss = np.random.default_rng(1).normal(0, noise, len(phase))
    volts = np.clip(amplitude * np.sin(np.pi * phase) + hiss, -1, 1)
    return np.rint(volts * FULL_SCALE).astype(np.int16)[:, None]


@pytest.mark.parametrize("samples_per_cell", [4.3, 13.82, 50])
@pytest.mark.parametrize(("noise", "error"), [(0, 0.01), (0.05, 0.1)])
def test_one_edge_at_each_crossing(samples_per_cell, noise, error):
    [times] = ReadChannel(samples_per_cell).edges(tone(samples_per_cell, noise=noise))
    cells = times / samples_per_cell - 1 / 3
    inside = cells[(cells > 1.5) & (cells < 397.5)]
    assert inside == pytest.approx(np.arange(2, 398), abs=error)


def test_a_weak_signal_is_read_and_what_erasure_leaves_is_not():
    def count(amplitude):
        return len(ReadChannel(14).edges(tone(14, amplitude=0.6 * amplitude))[0])

    assert count(0.15) >= 399  # clause 5.6.3
    assert count(0.04) == 0  # 5.7.3


def test_the_threshold_rises_with_noise():
    [times] = ReadChannel(14).edges(tone(14, amplitude=0, noise=0.1))
    assert len(times) < 10


def test_windows_give_the_edges_of_the_whole_and_so_does_going_backward():
    samples, channel = tone(13.82, noise=0.2), ReadChannel(13.82)
    [whole] = channel.edges(samples)
    pieces = [
        channel.edges(samples, at, at + 333)[0] for at in range(-500, len(samples) + 500, 333)
    ]
    assert np.concatenate(pieces) == pytest.approx(whole, abs=1e-3)
    [backward] = channel.edges(samples[::-1])
    assert len(samples) - 1 - backward[::-1] == pytest.approx(whole, abs=1e-3)


def test_no_samples_give_no_edges():
    assert [len(times) for times in ReadChannel(14).edges(np.empty((0, 9), np.int16))] == [0] * 9
