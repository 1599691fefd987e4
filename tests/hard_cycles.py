"""Seeded cells whose final motion is hard to simulate, each with one delay and a known equilibrium.

A family draws a system. The delay is then a multiple of its threshold, or the family's own where
there is none. `bounded` says that no state can reach a pole or 1e8 times its start. Proofs by
comparison hold at any order; those that integrate a growth rate over one delay need order 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

import fracdde as fd
from tests.collocation import System
from tests.generated import Draw


@dataclass(frozen=True)
class Case:
    system: System
    bounded: bool
    multiples: tuple = (1.03, 5)  # of the threshold
    period: float = np.nan  # a rough time scale

    def model(self):
        of = self.system
        history = dict(zip(of.equations, of.equilibrium, strict=True))
        return fd.Model(of.equations, of.order, of.params, history, nonnegative=of.positive)


def _system(draw, equations, equilibrium, positive=True, floor=0, tau=1.0, **params):
    params = {name: float(value) for name, value in params.items()} | {"tau": tau}
    return System(equations, params, tuple(map(float, equilibrium)), draw.order, positive, floor)


def p53(draw):
    """x rises no faster than t^order, and y follows it."""
    k, a = draw(1e-4, 3e-2), draw(0.4, 1.5)
    x = np.roots([1.7 * 1.1 / a, -0.9, -0.9 * k]).max()
    equations = {"x": "0.9 - 1.7*y*x/(x + k)", "y": "1.1*x(t - tau) - a*y"}
    return Case(_system(draw, equations, [x, 1.1 * x / a], floor=-k, k=k, a=a), True)


def saturated_harvest(draw):
    """The effort follows an old count. x stays under the rest level without harvest."""
    k, r, s, x = draw(1e-4, 3e-2), draw(0.3, 2), draw(0.05, 0.5), draw(0.3, 0.7)
    equations = {"x": "s + r*x*(1 - x) - h*x(t - tau)*x/(x + k)"}
    h = (s + r * x * (1 - x)) * (x + k) / x**2
    return Case(_system(draw, equations, [x], floor=-k, k=k, r=r, s=s, h=h), True)


def saturated_treatment(draw):
    """Imported cases fall with the news, and treatment has a capacity. I stays under s/g."""
    k, n, g, I = draw(1e-4, 3e-2), int(draw(2, 7)), draw(0.02, 0.3), draw(0.7, 1.5)
    equations = {"I": f"s/(1 + I(t - tau)^{n}) - g*I - I/(I + k)"}
    s = (g * I + I / (I + k)) * (1 + I**n)
    return Case(_system(draw, equations, [I], floor=-k, k=k, g=g, s=s), True)


def van_der_pol(draw):
    """Its feedback is a bounded force, under which the oscillator of order 1 stays bounded."""
    mu, a, c = draw(2, 15), draw(0.2, 0.8), draw(0.05, 0.5)
    equations = {"x": "mu*(x - x^3/3 - y) + c*tanh(x(t - tau))", "y": "(x - a)/mu"}
    rest = [a, a - a**3 / 3 + c * np.tanh(a) / mu]
    system = _system(draw, equations, rest, False, tau=draw(0.3, 2), mu=mu, a=a, c=c)
    return Case(system, draw.order == 1)


def fitzhugh_nagumo(draw):
    """The cubic term makes v^2 + w^2/e fall wherever it is large."""
    e, c, v = draw(0.02, 0.2), draw(0.2, 0.6), -draw(0.5, 1.05)
    equations = {"v": "v - v^3/3 - w - c*tanh(v(t - tau)) + s", "w": "e*(v + 1.2 - 0.8*w)"}
    w = (v + 1.2) / 0.8
    s = w + c * np.tanh(v) - v + v**3 / 3
    return Case(_system(draw, equations, [v, w], False, tau=draw(0.5, 5), e=e, c=c, s=s), True)


def slow_predator(draw):
    """Rosenzweig-MacArthur with gestation. x stays under 1, and b x(t - tau) + y is bounded."""
    h, d = draw(0.1, 0.4), draw(0.02, 0.2)
    x = (1 - h) / 2 * draw(0.3, 1.1)
    equations = {
        "x": "x*(1 - x) - x*y/(h + x)",
        "y": "b*x(t - tau)*y(t - tau)/(h + x(t - tau)) - d*y",
    }
    rest, b = [x, (1 - x) * (h + x)], d * (h + x) / x
    return Case(_system(draw, equations, rest, tau=draw(0.5, 4), h=h, d=d, b=b), True)


def goodwin(draw):
    """Production is bounded, and decay is linear."""
    n, (a, b, c), ratio = int(draw(8, 60)), draw(0.2, 2, 3), draw(0.5, 10)
    equations = {"x": f"s/(1 + z(t - tau)^{n}) - a*x", "y": "b*(x - y)", "z": "c*(y - z)"}
    z = ratio ** (1 / n)
    system = _system(
        draw, equations, [z] * 3, tau=draw(0.5, 8), s=a * z * (1 + ratio), a=a, b=b, c=c
    )
    return Case(system, True, (1.03, 8))


def hutchinson(draw):
    """At order 1, x stays under K exp(r tau), and r tau is at most 4."""
    K = draw(0.1, 1e4)
    system = _system(draw, {"x": "r*x*(1 - x(t - tau)/K)"}, [K], r=draw(0.2, 2), K=K)
    return Case(system, draw.order == 1, (1.03, 2.55 if draw.order == 1 else 2))


def nicholson(draw):
    """Births are at most b/e."""
    x, d = draw(2.8, 6), draw(0.1, 1)
    equations = {"x": "b*x(t - tau)*exp(-x(t - tau)) - d*x"}
    return Case(_system(draw, equations, [x], b=d * np.exp(x), d=d), True, (1.03, 6))


def budworm(draw):
    """At order 1, B stays under K exp(r tau)."""
    r, K = draw(0.8, 1.6), draw(15, 40)
    B = K * draw(0.85, 0.97)
    equations = {"B": "r*B*(1 - B(t - tau)/K) - c*B^2/(1 + B^2)"}
    system = _system(draw, equations, [B], r=r, K=K, c=r * (1 - B / K) * (1 + B**2) / B)
    return Case(system, draw.order == 1, (1.03, 3 if draw.order == 1 else 2))


def holling_tanner(draw):
    """At order 1, x stays under 100, and y under 20 exp(s tau)."""
    s, a = draw(0.1, 0.6), draw(4, 10)
    x = np.roots([-0.018, 1.8 - 0.36 - a / 5, 36]).max()
    equations = {
        "x": "1.8*x*(1 - x/100) - a*x*y/(20 + x)",
        "y": "s*y*(1 - 5*y(t - tau)/x(t - tau))",
    }
    return Case(_system(draw, equations, [x, x / 5], s=s, a=a), draw.order == 1, (1.03, 2.5))


def gompertz_tumour(draw):
    """Hahnfeldt's tumour and its vessels."""
    r, mu = draw(0.1, 0.4), draw(0.3, 2)
    V = ((5.85 - mu) / 0.00873) ** 1.5
    equations = {"V": "-r*V*log(V(t - tau)/K(t - tau))", "K": "5.85*V - (mu + 0.00873*V^(2/3))*K"}
    return Case(_system(draw, equations, [V, V], r=r, mu=mu), False, (1.03, 2.2))


def smooth(draw):
    """Production is bounded, and decay is linear."""
    w, n, x = draw(1.8, 4), draw(7, 12), draw(0.1, 0.3)
    system = draw.pick(
        _system(draw, {"x": "2*x(t - tau)/(1 + x(t - tau)^n) - x"}, [1], n=n),
        _system(draw, {"x": "s - x - w*tanh(x(t - tau))"}, [x], False, w=w, s=x + w * np.tanh(x)),
        _system(
            draw,
            {"x": "s - x - w*tanh(y(t - tau))", "y": "2*tanh(x) - y"},
            [x, 2 * np.tanh(x)],
            False,
            w=w,
            s=x + w * np.tanh(2 * np.tanh(x)),
        ),
    )
    return Case(system, True, (1.03, 4))


def blow_up(draw):
    """Linear growth, growth that becomes infinite in a finite time, and two ends on a pole."""
    r, c = draw(0.5, 2), draw(0.05, 0.3)
    text = draw.pick(
        "r*(1 - x(t - tau))",
        "r*(1 - x(t - tau)) + c*(x - 1)^3",
        "r*(1 - x(t - tau)) + c*(1 - 1/x)",
        "r*(1 - x(t - tau)) + c*(x - 1)/(2 - x)",
    )
    return Case(_system(draw, {"x": text}, [1], False, r=r, c=c), False, (1.2, 3))


FAMILIES = {
    family.__name__: family
    for family in (
        *(p53, saturated_harvest, saturated_treatment),
        *(van_der_pol, fitzhugh_nagumo, slow_predator, goodwin),
        *(hutchinson, nicholson, budworm, holling_tanner, gompertz_tumour),
        *(smooth, blow_up),
    )
}


def _threshold(system):
    """The delay at which a stable equilibrium first has a root i omega, or None; and a period."""
    n, v = len(system.equations), np.tile(system.equilibrium, 2)
    now, past = np.hsplit(system.slopes()(v[:, None] + 1e-60j * np.eye(2 * n)).imag * 1e60, 2)
    rates = np.linalg.eigvals(now + past)
    period = 2 * np.pi / abs(rates).prod() ** (1 / n / system.order)

    def gain(omega):
        """exp(i omega tau) at a root. Only one equation or one state is delayed."""
        matrix = (1j * np.asarray(omega)[..., None, None]) ** system.order * np.eye(n) - now
        return np.linalg.solve(matrix, past + 0j).trace(axis1=-2, axis2=-1)

    grid = np.geomspace(1e-4, 1e3, 2000)
    brackets = np.flatnonzero(np.diff(abs(gain(grid)) > 1))
    if not brackets.size or abs(np.angle(rates)).min() <= system.order * np.pi / 2:
        return None, period
    omegas = [brentq(lambda omega: abs(gain(omega)) - 1, *grid[k : k + 2]) for k in brackets]
    return min((np.angle(gain(w)) % (2 * np.pi) / w, 2 * np.pi / w) for w in omegas)


def case(family, seed):
    """Even seeds have order 1. Two seeds in twelve are short of the threshold, if there is one."""
    draw = Draw([seed, *family.encode()])
    draw.order = round(draw.rng.uniform(0.6, 0.95), 2) if seed % 2 else 1.0
    drawn = FAMILIES[family](draw)
    threshold, period = _threshold(drawn.system)
    tau = drawn.system.params["tau"]
    if threshold:
        tau = float(threshold * draw(*((0.5, 0.95) if seed % 12 >= 10 else drawn.multiples)))
    system = replace(drawn.system, params=drawn.system.params | {"tau": tau})
    return replace(drawn, system=system, period=float(max(period, 3 * tau)))
