import numpy as np

from fracdde._sweeps.pieces import sampled_waves


def cells_of(piece):
    return np.concatenate([list(each) for each in piece])


def test_every_pending_cell_is_in_one_piece():
    done = np.random.default_rng(0).integers(5, size=30_000) == 0
    pieces = [piece for wave in sampled_waves(done, lambda: 3, 2000, True) for piece in wave]
    assert sorted(np.concatenate([cells_of(p) for p in pieces])) == np.flatnonzero(~done).tolist()


def test_the_first_wave_tells_the_time_where_costs_differ_a_hundredfold():
    order, delay = np.mgrid[0.5:1:101j, 0:3:101j].reshape(2, -1)
    for cost in (1 + 99 * (order > 0.9), 1 + 99 * (delay > 2.5 * order + 0.8)):
        wave = next(sampled_waves(np.zeros(len(cost)), lambda: 2, 4096, True))
        cells = np.concatenate([cells_of(piece) for piece in wave])
        assert len(cells) < len(cost) / 8
        assert 0.7 < cost[cells].mean() / cost.mean() < 1.3
