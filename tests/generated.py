"""Seeded models that are built around a planted equilibrium, which is their only positive one.

A family draws the equilibrium and most rates, and works out the others so that it is at rest.
`written` then gives the same model as different people would write it.
"""

import re
from dataclasses import dataclass

import numpy as np

import fracdde as fd


@dataclass
class Planted:
    equations: dict
    params: dict
    equilibrium: dict
    order: float
    nonnegative: bool = True
    start: dict | None = None  # where the start decides a total


class Draw:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.order = self.pick(1.0, self.rng.uniform(0.7, 1))

    def __call__(self, low, high, count=None):
        values = np.exp(self.rng.uniform(np.log(low), np.log(high), count))
        return values.tolist()

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]


def single_species(draw):
    x, r, n = draw(0.3, 3), draw(0.2, 2), draw.pick(draw(1.5, 40), int(draw(2, 31)))
    x_hill = draw(1.05, 30) ** (1 / n)
    text, x, params = draw.pick(
        ("r*x*(1 - (x(t - tau)/K)^p)", x, dict(K=x, p=draw(0.2, 4))),
        ("-r*x*log(x(t - tau)/K)", x, dict(K=x)),
        ("b*x(t - tau)*exp(-x(t - tau)) - r*x", 2 * x, dict(b=r * np.exp(2 * x))),
        ("b*x(t - tau)/(1 + x(t - tau)^n) - r*x", x_hill, dict(b=r * (1 + x_hill**n), n=n)),
        ("b*x^0.75 - r*x(t - tau)", x, dict(b=r * x**0.25)),
    )
    return Planted({"x": text}, dict(params, r=r), {"x": x}, draw.order)


def predator_and_prey(draw):
    (x, y, h), r, d = draw(0.2, 3, 3), draw(0.3, 2), draw(0.02, 0.5)
    text, eaten = draw.pick(
        ("x/(1 + h*x)", x / (1 + h * x)),
        ("x^2/(h + x^2)", x**2 / (h + x**2)),
        ("(1 - exp(-h*x))", 1 - np.exp(-h * x)),
        ("tanh(h*x)", np.tanh(h * x)),
        ("x^0.6", x**0.6),
    )
    capacity = x * draw(1.02, 5)
    params = dict(
        r=r, K=capacity, h=h, d=d, a=r * x * (1 - x / capacity) / (eaten * y), b=d / eaten
    )
    equations = {"x": f"r*x*(1 - x(t - tau)/K) - a*{text}*y", "y": f"b*{text}*y - d*y"}
    return Planted(equations, params, dict(x=x, y=y), draw.order)


def within_host(draw):
    (T, I, V, Z), (d, delta, c) = draw(0.1, 10, 4), (draw(1e-3, 0.1), draw(0.2, 2), draw(2, 30))
    k, immune = draw.pick(0.0, draw(0.01, 3)), draw.pick(False, True)
    kill = draw(0.05, 1) * immune
    flow = (delta + kill * Z) * I
    equations = {
        "T": "s - d*T - b*T*V/(1 + k*V)",
        "I": "b*T(t - tau)*V(t - tau)/(1 + k*V(t - tau)) - delta*I" + " - kill*I*Z" * immune,
        "V": "p*I - c*V",
    } | ({"Z": "q*I*Z - 0.1*Z"} if immune else {})
    params = dict(s=d * T + flow, d=d, b=flow * (1 + k * V) / (T * V), k=k, delta=delta, c=c)
    params |= dict(p=c * V / I, kill=kill, q=0.1 / I)
    return Planted(
        equations, params, {n: dict(T=T, I=I, V=V, Z=Z)[n] for n in equations}, draw.order
    )


def vector_borne(draw):
    mu, g, m, e = draw(3e-5, 1e-2), draw(0.01, 0.3), draw(0.05, 0.2), draw(0.05, 0.3)
    S, R, U, W = draw(0.05, 1), draw(0.05, 1), draw(1, 20), draw(1e-3, 1)
    I, X = mu * R / g, m * W / e
    N, M = S + I + R, U + X + W
    bites, blood = "a*S*W(t - tau)/(S + I + R)", "b*U*I/(S + I + R)"
    deaths = "(m0 + m1*(U + X + W))"
    equations = {
        "S": f"L - {bites} - mu*S",
        "I": f"{bites} - (g + mu)*I",
        "R": "g*I - mu*R",
        "U": f"m*(U + X + W) - {blood} - {deaths}*U",
        "X": f"{blood} - (e + {deaths})*X",
        "W": f"e*X - {deaths}*W",
    }
    params = dict(L=mu * N, mu=mu, g=g, m=m, e=e, m0=m / 3, m1=2 * m / (3 * M))
    params |= dict(a=(g + mu) * I * N / (S * W), b=(e + m) * X * N / (U * I))
    return Planted(equations, params, dict(S=S, I=I, R=R, U=U, X=X, W=W), draw.order)


def gene_regulation(draw):
    """A ring with an odd number of repressions."""
    size = draw.pick(1, 2, 3, 5)
    equations, params, rest = {}, {}, {}
    for i in range(size):
        rest[f"g{i}"] = draw(0.2, 5)
    for i in range(size):
        n = draw.pick(draw(1, 20), int(draw(2, 21)))
        source, ratio = f"g{(i - 1) % size}" + "(t - tau)" * (i == 0), draw(0.2, 10)
        represses = i == 0 or size % 2
        above = f"K{i}^n{i}" if represses else f"{source}^n{i}"
        equations[f"g{i}"] = f"v{i}*{above}/(K{i}^n{i} + {source}^n{i}) - d{i}*g{i}"
        decay, share = draw(0.1, 2), (1 if represses else ratio) / (1 + ratio)
        params |= {f"n{i}": n, f"K{i}": rest[f"g{(i - 1) % size}"] / ratio ** (1 / n)}
        params |= {f"d{i}": decay, f"v{i}": decay * rest[f"g{i}"] / share}
    return Planted(equations, params, rest, draw.order)


def neural(draw):
    """A ring with negative feedback, whose states have either sign."""
    size = draw.pick(1, 2, 3, 4, 6)
    rest = draw.rng.uniform(-1.2, 1.2, size)
    text, function = draw.pick(
        ("tanh({})", np.tanh), ("1/(1 + exp(-3*{}))", lambda x: 1 / (1 + np.exp(-3 * x)))
    )
    equations, params = {}, {}
    for i in range(size):
        weight = draw(0.7, 4) * (1 if i else -1)
        equations[f"u{i}"] = f"w{i}*{text.format(f'u{(i - 1) % size}(t - tau)')} + c{i} - u{i}"
        params |= {f"w{i}": weight, f"c{i}": rest[i] - weight * function(rest[i - 1])}
    return Planted(equations, params, dict(zip(equations, rest, strict=True)), draw.order, False)


def open_epidemic(draw):
    mu, e, g, a = draw(3e-5, 0.02), draw(0.05, 1), draw(0.05, 0.5), draw.pick(0.0, draw(1e-3, 0.05))
    S, R = draw(0.03, 0.95), draw(0.03, 0.95)
    I, m = mu * R / g, draw(0.05, 3)
    E = (g + mu + a) * I / e
    text, contacts = draw.pick(
        ("S*I(t - tau)", S * I),
        ("S*I(t - tau)/(S + E + I + R)", S * I / (S + E + I + R)),
        ("S*I*exp(-k*I(t - tau))", S * I * np.exp(-m)),
        ("S*I/(1 + (k*I(t - tau))^2)", S * I / (1 + m**2)),
        ("S*I(t - tau)^0.9", S * I**0.9),
        ("S*log(1 + k*I(t - tau))", S * np.log(1 + m)),
    )
    equations = {
        "S": f"L - b*{text} - mu*S",
        "E": f"b*{text} - (e + mu)*E",
        "I": "e*E - (g + mu + a)*I",
        "R": "g*I - mu*R",
    }
    params = dict(L=mu * S + (e + mu) * E, b=(e + mu) * E / contacts, mu=mu, e=e, g=g, a=a, k=m / I)
    return Planted(equations, params, dict(S=S, E=E, I=I, R=R), draw.order)


def closed_epidemic(draw):
    """It starts with a trace of infection, and has the planted total."""
    S, R, g, w, m = draw(0.05, 0.9), draw(0.05, 0.9), draw(0.05, 0.5), draw(1e-3, 0.1), draw(0.1, 3)
    I = w * R / g
    text, contacts = draw.pick(
        ("S*I(t - tau)", S * I),
        ("S*I(t - tau)/(S + I + R)", S * I / (S + I + R)),
        ("S*I*exp(-k*I(t - tau))", S * I * np.exp(-m)),
    )
    back, returned = draw.pick(("w*R", False), ("g*I(t - T)", True))
    first, order = I * draw(1e-8, 1), 1.0 if returned else draw.order
    immune = first * g / w if returned else 0.0  # those who recovered during the history
    equations = {"S": f"{back} - b*{text}", "I": f"b*{text} - g*I", "R": f"g*I - {back}"}
    params = dict(b=g * I / contacts, g=g, w=w, k=m / I, T=1 / w)
    start = dict(S=S + I + R - first - immune, I=first, R=immune)
    return Planted(equations, params, dict(S=S, I=I, R=R), order, start=start)


def age_groups(draw):
    size, mu, g = draw.pick(2, 3, 5, 8), draw(3e-5, 1e-2), draw(0.05, 0.5)
    S, I = np.array(draw(0.05, 1, size)), np.array(draw(0.05, 1, size)) * mu / g
    contacts = draw.rng.uniform(0.05, 1, (size, size))
    contacts *= ((g + mu) * I / (S * (contacts @ I)))[:, None]
    equations, params, rest = {}, dict(mu=mu, g=g), {}
    for i in range(size):
        new = f"S{i}*(" + " + ".join(f"c{i}_{j}*I{j}(t - tau)" for j in range(size)) + ")"
        equations |= {f"S{i}": f"L{i} - {new} - mu*S{i}", f"I{i}": f"{new} - (g + mu)*I{i}"}
        params |= {f"c{i}_{j}": contacts[i, j] for j in range(size)}
        params[f"L{i}"] = mu * S[i] + (g + mu) * I[i]
        rest |= {f"S{i}": S[i], f"I{i}": I[i]}
    return Planted(equations, params, rest, draw.order)


FAMILIES = [
    single_species,
    predator_and_prey,
    within_host,
    vector_borne,
    gene_regulation,
    neural,
    open_epidemic,
    closed_epidemic,
    age_groups,
]


def planted(seed):
    return FAMILIES[seed % len(FAMILIES)](Draw(seed))


def written(plan, seed=None, counter=False):
    """The model and its equilibrium. With a seed: in other units and another order, with some
    numbers written out, and started up to eight decades away."""
    names, rest = list(plan.equations), plan.equilibrium
    units, start, inlined = dict.fromkeys(names, 1.0), plan.start or rest, set()
    if seed is not None:
        draw = Draw([seed, 1])
        sizes = draw(1e-9, 1e12, draw.pick(1, len(names)))
        units = dict(zip(names, sizes * len(names), strict=False))
        start = plan.start or {name: abs(rest[name]) * draw(1e-8, 1e8) for name in names}
        inlined = {name for name in plan.params if draw.pick(False, True)}
        names = draw.rng.permutation(names).tolist()

    def spelt(match):
        name = match["name"]
        if name in units:
            return f"({match[0]}/{units[name]!r})"
        return f"({float(plan.params[name])!r})" if name in inlined else match[0]

    word = re.compile(r"\b(?P<name>[A-Za-z]\w*)(\(t - \w+\))?")
    equations = {
        name: f"{units[name]!r}*({word.sub(spelt, plan.equations[name])})" for name in names
    }
    history = {name: start[name] * units[name] for name in names}
    if counter:
        equations["count"], history["count"] = f"0.01*{names[-1]}^2", 0
    params = {name: float(value) for name, value in plan.params.items()} | {"tau": 0.1}
    model = fd.Model(equations, plan.order, params, history, nonnegative=plan.nonnegative)
    return model, {name: rest[name] * units[name] for name in names}
