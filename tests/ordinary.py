"""Textbook models that several tests use."""

import numpy as np

import fracdde as fd


def model(equations, start, order=1, nonnegative=True, infected=None, new=None, **params):
    history = dict(zip(equations, start, strict=True))
    return fd.Model(
        equations,
        order,
        params,
        history,
        nonnegative=nonnegative,
        infected=infected,
        new_infections=new,
    )


def signed(equations, start, order=1, **params):
    return model(equations, start, order, False, **params)


def first_hopf(of, name, bounds):
    return next(each.value for each in fd.crossings(of, name, bounds) if each.omega)


def malaria(**changes):
    """After Chitnis, Cushing and Hyman, with a delay added. It has a backward bifurcation."""
    people, flies = "(Sh + Eh + Ih + Rh)", "(Sv + Ev + Iv)"
    bites = f"sv*18/(sv*{flies} + 18*{people})"
    bitten, biting = f"{bites}*0.02*Iv(t - tau)*Sh", f"{bites}*(0.8333*Ih + 0.008333*Rh)*Sv"
    mh, mv = f"(4.212e-5 + 1e-7*{people})", f"(0.1429 + 2.279e-4*{flies})"
    equations = {
        "Sh": f"0.03285 + 7.666e-5*{people} + 0.0146*Rh - {bitten} - {mh}*Sh",
        "Eh": f"{bitten} - (0.08333 + {mh})*Eh",
        "Ih": f"0.08333*Eh - (0.003704 + 3.454e-4 + {mh})*Ih",
        "Rh": f"0.003704*Ih - (0.0146 + {mh})*Rh",
        "Sv": f"0.4*{flies} - {biting} - {mv}*Sv",
        "Ev": f"{biting} - (0.1 + {mv})*Ev",
        "Iv": f"0.1*Ev - {mv}*Iv",
    }
    params = dict(alpha=0.95, tau=5, sv=0.6) | changes
    return model(equations, [400, 10, 30, 0, 1000, 100, 50], "alpha", **params)


def saturated_treatment(rate=0.02):
    """Two endemic equilibria for some rates b; `treated_endemic` gives their I."""
    equations = {"S": "16 - 0.1*S - b*S*I", "I": "b*S*I - 0.2*I - 2*I/(1 + 2*I)"}
    return model(equations, [100, 5], b=rate)


def treated_endemic(b):
    return np.sort(np.roots([0.4 * b, 0.04 + 2.2 * b - 32 * b, 0.22 - 16 * b]))


def fixed_immunity(order=1, **changes):
    """At order 1, R is g times the integral of I over the last tau."""
    equations = {"S": "-0.5*S*I + g*I(t - tau)", "I": "0.5*S*I - g*I", "R": "g*I - g*I(t - tau)"}
    start = ["0.99 - 0.01*g*tau", 0.01, "0.01*g*tau"]
    params = dict(alpha=order, g=0.1, tau=100) | changes
    return model(equations, start, "alpha", infected=["I"], new={"I": "0.5*S*I"}, **params)


def counted_seir(**params):
    """With a count of deaths, in units that make it huge."""
    given = fd.models.seir(**params).to_dict()
    given["equations"]["D"], given["history"]["D"] = "1e9*a*I", 0
    return fd.Model(**given)


def harvest(**params):
    return model({"x": "x*(1 - x(t - tau)) - h"}, [1], **dict(h=0.1, tau=1) | params)


def age_groups(count, infectious="I{}"):
    """R0 is 3. Each group starts with one case."""
    rng = np.random.default_rng(0)
    contacts = rng.uniform(0.2, 1, (count, count))
    contacts *= 0.3 / abs(np.linalg.eigvals(contacts)).max()
    sizes, equations, start = rng.uniform(1e5, 1e6, count).round(), {}, []
    for i, size in enumerate(sizes):
        force = (f"{contacts[i, j]:.6f}*{infectious.format(j)}/{sizes[j]}" for j in range(count))
        new = f"S{i}*({' + '.join(force)})"
        equations |= {
            f"S{i}": f"m*{size} - {new} - m*S{i} + 0.003*R{i}",
            f"E{i}": f"{new} - (0.2 + m)*E{i}",
            f"I{i}": f"0.2*E{i} - (0.1 + m)*I{i}",
            f"R{i}": f"0.1*I{i} - (m + 0.003)*R{i}",
        }
        start += [size - 1, 0, 1, 0]
    return model(equations, start, m=4e-5)


def closed_outbreak():
    """No births, so every disease-free state is an equilibrium. R0 = beta / 0.5."""
    new = "beta*S*I(t - tau)/44000"
    equations = dict(S=f"-{new}", E=f"{new} - 0.25*E", I="0.25*E - 0.5*I", R="0.45*I", D="0.05*I")
    return model(equations, [43999, 0, 1, 0, 0], "alpha", alpha=0.9, tau=1, beta=1)


def predator_prey(**changes):
    meals = "x*y/(1 + 0.115*x)"
    equations = dict(
        x=f"2.63*x*(1 - x(t - tau)/11.8) - 0.506*{meals}", y=f"0.162*{meals} - 0.467*y"
    )
    return model(equations, [1, 1], "alpha", **dict(alpha=0.82, tau=3.49) | changes)


def childhood_disease(beta, start=(999_999, 1, 0), infectious="I", **params):
    new = f"beta*S*{infectious}/1e6"
    equations = dict(S=f"mu*1e6 - {new} - mu*S", I=f"{new} - (0.2 + mu)*I", R="0.2*I - mu*R")
    return model(equations, start, beta=beta, mu=1 / 25550, **params)


def mackey_glass(**changes):
    equation = "0.2*x(t - tau)/(1 + x(t - tau)^n) - 0.1*x"
    return model({"x": equation}, [1.2], "alpha", **dict(alpha=1, tau=17, n=10) | changes)


def lorenz(rho=28):
    equations = {"x": "10*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - 8*z/3"}
    return signed(equations, [1, 1, 20], rho=rho)


def seasonal_measles(**changes):
    """In years and shares of the population, after Olsen and Schaffer. C counts the cases."""
    new = "b*(1 + season*cos(2*pi*t))*S*I"
    equations = {
        "S": f"0.02 - 0.02*S - {new}",
        "E": f"{new} - 35.86*E",
        "I": "35.84*E - 100.02*I",
        "C": "35.84*E",
    }
    return model(equations, [0.06, 1e-3, 1e-3, 0], **dict(b=1800, season=0.28) | changes)
