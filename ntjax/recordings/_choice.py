"""Choose among the ways to read a detector by how well the list's lines then fit."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ntjax._core.errors import InputError
from ntjax.recordings._cycles import Cycles
from ntjax.recordings._matching import ABOUT_AS_GOOD, WORST_SCORE, Match, Matcher
from ntjax.recordings._options import SIGNS, ScanOptions
from ntjax.recordings._scan import Scan

Sweep = list[Scan]  # a laser's turn: its ramp, or a triangle's two
Ranked = list[list[Match]]  # for each ramp, the best first
_POOR_SHARE = 0.05


class Candidate(NamedTuple):
    """Of one detector. Its `doubt` is a refusal, should it be the best."""

    lasers: list[list[Scan]]
    score: float
    doubt: InputError | None = None
    notes: tuple[str, ...] = ()


def _score(ranked: Ranked) -> float:
    return float(np.mean([matches[0].score for matches in ranked]))


def _two(near: float, best: Match, rival: Match, remedy: str) -> InputError:
    both = f"a scan from {best}, and one from {rival}"
    return InputError(f"two matches near {near:g} cm⁻¹ are about as good: {both}; give {remedy}")


def _no_match(near: float) -> InputError:
    remedy = "check --near, --fsr and the list, and that the gas absorbs"
    cause = f"no lines of the list match the scan near {near:g} cm⁻¹"
    return InputError(f"{cause}; {remedy}", "no_match")


def _doubt(ranked: Ranked, mirrored: Ranked | None, matcher: Matcher) -> InputError | None:
    """`mirrored` are the matches that run the other way, unless the way was stated."""
    if _score(ranked) > WORST_SCORE:
        return _no_match(matcher.near)
    if mirrored and _score(mirrored) - _score(ranked) < ABOUT_AS_GOOD:
        return _two(matcher.near, ranked[0][0], mirrored[0][0], "--direction")
    for first, *rest in ranked:
        for rival in (each for each in rest if each.score - first.score < ABOUT_AS_GOOD):
            if abs(rival.origin - first.origin) > 2 * matcher.half_width:
                return _two(matcher.near, first, rival, "a --near that only one holds")
    return None


def _laser(
    sweeps: list[Sweep], matcher: Matcher, cycles: Cycles, options: ScanOptions
) -> Candidate:
    """All its sweeps run one way, and a triangle comes back."""
    scans = [scan for sweep in sweeps for scan in sweep]
    rising = [int(np.sign(scan.relative[-1] - scan.relative[0])) for scan in scans]
    signs = np.multiply(rising, [(-1) ** place for sweep in sweeps for place in range(len(sweep))])
    every = [matcher.matches(scan.relative, scan.mean_transmission(cycles)) for scan in scans]
    each = list(zip(every, signs, strict=True))
    ranked = {way: [[m for m in own if m.sign == way * s] for own, s in each] for way in (1, -1)}
    if not all(map(all, ranked.values())):
        return Candidate([scans], 0.0, _no_match(matcher.near))
    best = min(ranked, key=lambda way: _score(ranked[way]))
    way = SIGNS[options.direction] or (rising[0] if options.tuning else best)
    fits_mirror = _score(ranked[way]) - _score(ranked[best]) > ABOUT_AS_GOOD
    if fits_mirror and not (options.direction or scans[0].tuning.is_stated):
        way, fits_mirror = best, False
    mirrored = None if options.direction or options.tuning else ranked[-way]
    doubt = _doubt(ranked[way], mirrored, matcher)
    notes, where = [], f"the lines near {matcher.near:g} cm⁻¹"
    if fits_mirror:
        notes = [f"{where} fit the mirror of the stated tuning or direction better; check it"]
        if doubt or not options.direction:
            other = "rising" if best > 0 else "falling"
            doubt = InputError(f"{notes[0]}, and give --direction {other} if so", "no_match")
    elif (share := np.exp(_score(ranked[way]))) > _POOR_SHARE:
        notes = [f"{where} leave {share:.0%} of the scan unexplained; check --fsr, and see --plot"]
    laid = [scan._replace(match=own[0]) for scan, own in zip(scans, ranked[way], strict=True)]
    return Candidate([laid], _score(ranked[best]), doubt, tuple(notes))


def matched(
    sweeps: list[Sweep],
    matcher_of: Callable[[float, float], Matcher],
    cycles: Cycles,
    options: ScanOptions,
) -> Candidate:
    """A recording may start in any laser's turn, so each start is tried."""
    if len(sweeps) < (count := len(options.near)):
        raise InputError(f"--near names {count} lasers, but {len(sweeps)} take turns; check it")
    span = max(np.ptp(scan.relative) for sweep in sweeps for scan in sweep)
    matchers, found = [matcher_of(float(near), span) for near in options.near], []
    for start in range(count):
        later = [[scan.a_cycle_later(cycles.size) for scan in sweep] for sweep in sweeps[:start]]
        turns = [sweeps] if count == 1 else [[sweep] for sweep in sweeps[start:count] + later]
        each = [_laser(*one, cycles, options) for one in zip(turns, matchers, strict=True)]
        lasers, scores, doubts, notes = zip(*each, strict=True)
        doubt = next(filter(None, doubts), None)
        scans = [own for (own,) in lasers]
        found.append(Candidate(scans, sum(scores) / count, doubt, sum(notes, ())))
    return min(found, key=lambda each: each.score)


def likeliest(candidates: Sequence[Candidate]) -> Candidate:
    """Of one for each polarity."""
    best, *rest = sorted(candidates, key=lambda each: each.score)
    if not best.doubt and any(other.score - best.score < ABOUT_AS_GOOD for other in rest):
        text = "the lines fit about as well with the signal upside down; give --polarity"
        return best._replace(doubt=InputError(text, "missing_option"))
    return best
