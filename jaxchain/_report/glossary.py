"""The page's terms, each of which is explained where it first appears."""

import html
import re
from collections.abc import Iterable, Iterator

from .markup import Html, joined, tag

# Each term, with the pattern that finds it and what it means.
TERMS = {
    "outcome": ("outcomes?", "what a run settles into, once its start is forgotten"),
    "equilibrium": ("equilibri(um|a)", "a point at which nothing changes"),
    "periodic": ("periodic", "motion that repeats exactly, after a time that is its period"),
    "quasiperiodic": (
        "quasiperiodic",
        "a mix of rhythms that never quite repeats, though nearby starts stay near",
    ),
    "chaotic": (
        "chaotic",
        "motion that never repeats, and in which nearby starts part exponentially",
    ),
    "heteroclinic": (
        "heteroclinic",
        "motion that visits several unstable equilibria in turn, ever more slowly",
    ),
    "unbounded": ("unbounded", "some state grows for ever"),
    "undecided": ("undecided", "the run gave no sure answer, and none is guessed"),
    "extinct": ("extinct", "a population is zero, or tends to zero"),
    "attractor": ("attractors?", "a long-term motion that draws in all starts near it"),
    "basin": ("basins?", "all the starts that reach one attractor"),
    "bistability": ("bistability", "two attractors exist at the same values"),
    "persistent": ("persisten(t|ce)", "every species recovers when it is rare"),
    "stable": ("stable|stability", "small disturbances die away"),
    "bifurcation": (
        "bifurcations?",
        "a value of a parameter at which the kind of behaviour changes",
    ),
    "Hopf": ("Hopf", "an equilibrium gains or loses its stability as oscillations begin around it"),
    "flip": ("flips?", "a map's equilibrium changes its stability as values begin to alternate"),
    "Neimark–Sacker": (
        "Neimark–Sacker",
        "a map's equilibrium changes its stability as its iterates begin to circle it",
    ),
    "supercritical": ("supercritical", "what branches off is stable, so the change is gradual"),
    "subcritical": ("subcritical", "what branches off is unstable, so the change is a jump"),
    "transcritical": (
        "transcritical",
        "two equilibria cross and exchange their stability, as when a species invades",
    ),
    "fold": ("folds?", "two equilibria meet and vanish, which makes a tipping point"),
    "pitchfork": ("pitchfork", "one equilibrium splits into three"),
    "degenerate": ("degenerate", "a bifurcation that is of none of the usual kinds"),
    "period doubling": (
        "period doublings?",
        "peaks begin to alternate in height, so the motion takes twice as long to repeat",
    ),
    "Lyapunov exponent": (
        "Lyapunov exponents?",
        "the rate at which nearby starts part; λ1, the leading one, is the largest",
    ),
    "Lyapunov spectrum": (
        "Lyapunov spectrum",
        "all the Lyapunov exponents, one for each direction",
    ),
    "Kaplan–Yorke dimension": (
        "Kaplan–Yorke",
        "the attractor's dimension, as its Lyapunov exponents estimate it",
    ),
    "eigenvalue": (
        "eigenvalues?",
        "its real part is the rate at which a small disturbance of an equilibrium grows "
        "(for a map, it is a multiplier)",
    ),
    "multiplier": ("multipliers?", "the factor by which a small disturbance grows in one round"),
    "node": ("nodes?", "an equilibrium that is approached or left with no oscillation"),
    "focus": ("focus", "an equilibrium that is approached or left in a spiral"),
    "saddle": ("saddles?", "an equilibrium that attracts in some directions and repels in others"),
    "non-hyperbolic": (
        "non-hyperbolic",
        "an eigenvalue has no real part, so the eigenvalues do not decide stability",
    ),
    "face": ("faces?", "the states in which the same species are absent"),
    "boundary": ("boundary", "the states in which some species is absent"),
    "invasion rate": ("invasion rates?", "the mean growth rate of a species while it is rare"),
    "weights": (
        "weights",
        "numbers for the species, whose weighted invasion rates prove persistence "
        "if all are positive",
    ),
    "branch": ("branch(es)?(?! off)", "an equilibrium, followed as a parameter changes"),
    "others decay": (
        "others decay",
        "the other eigenvalues are stable, so the bifurcation can show in a run",
    ),
    "phase portrait": (
        "phase (portrait|plane)s?",
        "a picture of the states against each other, with time left out",
    ),
    "nullcline": ("nullclines?", "the curve on which one state does not change"),
    "manifold": (
        "manifolds?",
        "the orbits that run into a saddle (stable) or out of it (unstable)",
    ),
    "Jacobian": ("Jacobians?", "the table of each equation's slope with respect to each state"),
    "transient": ("transients?", "the early part of a run, before it settles"),
}
_NOT_PROSE = re.compile(r"<(details|pre|math)\b.*?</\1>|<[^>]*>", re.DOTALL)


class Glossary:
    """Explains terms as the page is written, and remembers which it has explained."""

    def __init__(self) -> None:
        self._unexplained = {
            term: re.compile(rf"\b(?:{pattern})\b", re.IGNORECASE)
            for term, (pattern, _) in TERMS.items()
        }

    def explained(self, blocks: Iterable[Html]) -> Iterator[Html]:
        """Yield the blocks, each followed by a note on the terms that are new in it."""
        for block in blocks:
            yield block
            prose = html.unescape(_NOT_PROSE.sub(" ", block))
            if terms := self._take_new_terms(prose):
                entries = (joined([tag("dfn", term), f": {TERMS[term][1]}."]) for term in terms)
                yield tag("p", joined(entries, " "), class_="terms")

    def _take_new_terms(self, text: str) -> list[str]:
        """Return the new terms in the order of the text, and then those that explain them."""
        places = {}
        for term, pattern in self._unexplained.items():
            if match := pattern.search(text):
                places[term] = match.start()
        if not places:
            return []
        terms = sorted(places, key=places.__getitem__)
        for term in terms:
            del self._unexplained[term]
        return terms + self._take_new_terms(" ".join(TERMS[term][1] for term in terms))
