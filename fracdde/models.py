"""Five published epidemic models. Keyword arguments change their parameters.

The histories are ours, except that of `double_sis`. The papers behind `sirs`, `double_sis` and
`sir` are of integer order, so there ``alpha`` defaults to 1.

Examples
--------
>>> import fracdde as fd
>>> fd.models.seir(alpha=0.9).params["alpha"]
0.9
"""

from collections.abc import Callable

from ._modeling.model import Model

__all__ = ["double_sis", "seir", "siq", "sir", "sirs"]


def seir(**params: str | float) -> Model:
    """SEIR with delayed incidence (Chen Gong et al., system 2)."""
    infections = "beta*S(t - tau)*I(t - tau)"
    return Model(
        {
            "S": f"Lambda - {infections} - mu*S",
            "E": f"{infections} - (epsilon + mu)*E",
            "I": "epsilon*E - (a + mu + gamma)*I",
            "R": "gamma*I - mu*R",
        },
        order="alpha",
        params=dict(
            Lambda=8, beta=0.1, mu=0.01, epsilon=0.1, a=0.1, gamma=0.5, alpha=0.96, tau=1.6
        ),
        history=dict(S=10, E=70, I=10, R=590),
        nonnegative=True,
        infected=["E", "I"],
        new_infections={"E": infections},
    ).with_params(**params)


def sirs(**params: str | float) -> Model:
    """SIRS with stage structure and saturated incidence (Chen Fangfang and Hong Ling, system 2)."""
    contacts = "s*i(t - tau)/(1 + b0*i(t - tau))"
    return Model(
        {
            "u": "1 - u + s",
            "s": f"a*u - b1*s - {contacts} + r",
            "i": f"beta*{contacts} - b2*i",
            "r": "c*i - d*r",
        },
        order="alpha",
        params=dict(a=2.5, b0=0.1, b1=0.5, b2=2.5, beta=1.2, c=0.5, d=0.6, alpha=1, tau=17.5),
        history=dict(u=4, s=3, i=7, r=6),
        nonnegative=True,
        infected=["i"],
        new_infections={"i": f"beta*{contacts}"},
    ).with_params(**params)


def double_sis(**params: str | float) -> Model:
    """SIS with two diseases and two delays (the double epidemic hypothesis, system 12)."""
    first, second = "beta1*S*I1/(a1 + I1)", "beta2*S*I2/(a2 + I2)"
    rates = dict(A=4, d=0.25, beta1=0.7, beta2=0.8, a1=10, a2=10, m1=0.4, m2=0.3, r1=0.1, r2=0.2)
    return Model(
        {
            "S": f"A - d*S - {first} - {second} + r1*I1 + r2*I2",
            "I1": f"{first} - (d + m1 + r1)*I1(t - tau1)",
            "I2": f"{second} - (d + m2 + r2)*I2(t - tau2)",
        },
        order="alpha",
        params=dict(rates, alpha=1, tau1=0.5, tau2=1),
        history=dict(S=11, I1=0.1, I2=1),
        nonnegative=True,
        infected=["I1", "I2"],
        new_infections={"I1": first, "I2": second},
    ).with_params(**params)


def sir(**params: str | float) -> Model:
    """SIR with saturated incidence and delayed recovery (Fang and Ma 2026, system 2.1)."""
    infections = "beta*S(t - tau)*I(t - tau)/(1 + kappa*I(t - tau))"
    return Model(
        {
            "S": f"b - mu*S - {infections} + gamma*R",
            "I": f"{infections} - mu*I - d*I(t - tau)",
            "R": "d*I(t - tau) - (mu + gamma)*R",
        },
        order="alpha",
        params=dict(b=0.1, mu=0.3, beta=6, kappa=0.4, d=0.6, gamma=0.6, alpha=1, tau=2.5),
        history=dict(S=0.17, I=0.1, R=0.0633),
        nonnegative=True,
        infected=["I"],
        new_infections={"I": infections},
    ).with_params(**params)


def siq(**params: str | float) -> Model:
    """SIQ with quarantine and one order per state (Wang Na 2023, system 2)."""
    infections = "beta*S*I(t - tau)"
    rates = dict(A=2, beta=0.05, d=0.1, r=0.2, delta=0.3, epsilon=0.25, eta1=0.05, eta2=0.02)
    orders: dict[str, str | float] = dict(alpha=0.9, alpha1="alpha", alpha2="alpha", alpha3="alpha")
    return Model(
        {
            "S": f"A - {infections} - d*S + r*I + epsilon*Q",
            "I": f"{infections} - (r + delta + d + eta1)*I",
            "Q": "delta*I - (epsilon + d + eta2)*Q",
        },
        order=dict(S="alpha1", I="alpha2", Q="alpha3"),
        params={**rates, **orders, "tau": 2},
        history=dict(S=15, I=1, Q=0.5),
        nonnegative=True,
        infected=["I", "Q"],
        new_infections={"I": infections},
    ).with_params(**params)


BUILT_IN: dict[str, Callable[..., Model]] = {
    build.__name__: build for build in (seir, sirs, double_sis, sir, siq)
}
