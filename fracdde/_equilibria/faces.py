"""The invariant faces: sets of states that can be present while all others stay at zero."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices, Mask, irregular_sequence
from .._modeling.system import System
from .terms import CANCELLED, RestTerms

MAX_FACES = 256


class Faces(NamedTuple):
    present: Mask  # (faces, states); the interior comes first
    are_all: bool


def invariant_faces(system: System) -> Callable[[bytes], Faces]:
    """Takes the bytes of a mask of the coefficients that are not zero, by entry."""
    terms = system.derived(RestTerms)
    size, n_params = terms.size, len(system.parameter_symbols)
    generic = 0.5 + irregular_sequence(size + n_params, 1).T
    evaluate = system.at_rest(terms.monomials)

    def grown(faces: Mask, added: Indices, coefficients: Floats) -> Mask:
        """Adds every state that the present ones feed, until there is none.

        Face k began as a common one plus the state added[k], so any face that gains that state
        gains all of face k.
        """
        while True:
            params = generic[:, size:].repeat(len(faces), axis=0)
            values = evaluate(generic[:, :size] * faces, params)[:, terms.entry_monomial]
            # A term without a value, as S*I/N where nothing is present, feeds nothing.
            values = np.nan_to_num(values, posinf=0, neginf=0) * coefficients
            sums, sizes = (
                np.add.reduceat(each, terms.program.entry_start[:-1], axis=1)
                for each in (values, abs(values))
            )
            fed = faces | (abs(sums) > CANCELLED * sizes)
            if (fed == faces).all():
                return faces
            faces = fed | (fed[:, added].astype(float) @ fed[: len(added)] > 0)

    @lru_cache(MAX_FACES)
    def built(present: bytes) -> Faces:
        with np.errstate(all="ignore"):
            coefficients = np.nan_to_num(terms.coefficients(terms.part_values(generic[:, size:])))
        coefficients = np.where(coefficients != 0, coefficients, 1) * np.frombuffer(present, bool)
        faces = [np.ones(size, bool)]
        known = {faces[0].tobytes()}
        waiting = [(np.zeros((1, size), bool), np.arange(0))]
        while waiting and len(faces) < MAX_FACES:
            for face in grown(*waiting.pop(0), coefficients):
                if face.tobytes() not in known:
                    known.add(face.tobytes())
                    faces.append(face)
                    waiting.append((face | np.eye(size, dtype=bool)[~face], np.flatnonzero(~face)))
        return Faces(np.array(faces[:MAX_FACES]), not waiting)

    return built
