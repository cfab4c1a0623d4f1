"""Search, then verdict: the tries that lead from a request to a result."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ..errors import InputError
from ..laws.blocks import BlockInUse
from ..lti.controller import Controller
from ..report import advice
from ..results.result import Result
from ..runtime.limits import MAX_SCENARIOS
from ..tuning.loop import Loop
from ..tuning.search import Obstacle, Proposal, Search
from ..tuning.shaping import feedforward_for, schedule_for
from ..tuning.specification import TRIES
from ..verdict.decision import IMPROVEMENTS, Cause, decide, is_worth_another_try
from ..verdict.evidence import gather
from .assembly import Attempt, assemble
from .request import Request

# A replay that costs this much error is worth trying the block's other setpoint weight against.
_DEAR_REPLAY = math.log(1.15)
_SHARES_OF_KV = (0.7, 0.4)


def tuned(request: Request) -> Result:
    """The best gains that pass, or the baseline."""
    plain, request = request.loop, _with_shaping(request)
    loop = request.loop
    best = _attempt(loop, request.doubt)
    if request.settings.loose_baseline:
        return assemble(request, _attempt(loop, Cause.BASELINE_TOO_LOOSE) if best.cause in IMPROVEMENTS else best)
    for simpler, note in () if best.cause in IMPROVEMENTS else _with_less_shaping(loop, plain):
        if (other := _attempt(simpler, request.doubt)).cause in IMPROVEMENTS:
            return assemble(replace(request, notes=[*request.notes, note]), other)
    is_held_back = best.proposal.replay_price > _DEAR_REPLAY or best.cause == Cause.REPLAY_BINDS
    if is_held_back and _offers_another_weight(request):
        other = _attempt(replace(loop, on_measurement=True), request.doubt)
        if other.cause in IMPROVEMENTS and (
            best.cause not in IMPROVEMENTS or other.proposal.objective < best.proposal.objective
        ):
            best = other
    return assemble(request, best)


def _with_less_shaping(loop: Loop, plain: Loop) -> Iterator[tuple[Loop, str]]:
    """The fallbacks, each with its note. Behind a step that is not shaped, the whole kV and an integral overshoot."""
    terms = loop.feedforward
    if terms is not None and terms != plain.feedforward and terms.kv and not terms.shaping_time:
        for share in _SHARES_OF_KV:
            yield replace(loop, feedforward=replace(terms, kv=share * terms.kv)), advice.less_feedforward(share)
    if (terms, loop.schedule) != (plain.feedforward, plain.schedule):
        yield plain, advice.SHAPING_FAILED


def judged(request: Request, candidate: Controller | None) -> Result:
    """The verdict without the search. With no candidate, the baseline's own health."""
    loop = request.loop
    if candidate is not None:
        loop, candidate = _in_one_class(loop, candidate)
    search = Search(loop)
    parameters = None if candidate is None else loop.tasks[0].family.parameters(candidate.rho, candidate.b)
    evidence = gather(loop, search.goals, parameters)
    cause = decide(evidence, request.doubt)
    if cause in IMPROVEMENTS and request.settings.loose_baseline:
        cause = decide(evidence, Cause.BASELINE_TOO_LOOSE)
    attempt = Attempt(search, Proposal(parameters), evidence, cause, loop.specification.scenarios)
    return assemble(replace(request, loop=loop, settings=replace(request.settings, named_gains=True)), attempt)


def _in_one_class(loop: Loop, candidate: Controller) -> tuple[Loop, Controller]:
    """Both as members of one family, with a zero for a term that only the other has."""
    baseline = loop.baseline
    if baseline.basis.is_pid and candidate.basis.is_pid:
        names = {*baseline.basis.names, *candidate.basis.names}
        law = next(
            (each for each in (baseline, candidate) if each.kd),
            baseline if baseline.basis.tf is not None else candidate,
        )
        if baseline.kd and candidate.kd and (candidate.c != baseline.c or candidate.basis.tf != baseline.basis.tf):
            raise InputError(
                f"A candidate is judged with the baseline's derivative: tf={baseline.basis.tf:g} and c={baseline.c:g}. "
                "Give it those, or give its gains alone, as (kp, ki, kd)."
            )

        def widened(each: Controller) -> Controller:
            gains = [getattr(each, name) if name in names else None for name in ("ki", "kd")]
            wider = Controller.pid(each.kp, *gains, dt=baseline.dt, tf=law.basis.tf, b=each.b, c=law.c)
            return wider.shaped(each.feedforward, each.schedule)

        baseline, candidate = widened(baseline), widened(candidate)
    elif list(map(repr, baseline.basis)) != list(map(repr, candidate.basis)):
        raise InputError("A candidate needs the baseline's own basis, unless both are PIDs. Give it the same terms.")
    has_feedforward = bool(baseline.feedforward or candidate.feedforward)
    asked = replace(loop.specification, tune_weight=candidate.b != baseline.b, has_feedforward=has_feedforward)
    shaping = {"feedforward": candidate.feedforward, "schedule": candidate.schedule}
    return replace(loop, baseline=baseline, specification=asked, **shaping), candidate  # type: ignore[arg-type]


def _attempt(loop: Loop, doubt: Cause | None) -> Attempt:
    """Each failed check is followed by a search on more scenarios, and a check on new draws."""
    asked, search, count = loop.specification, Search(loop), loop.specification.scenarios
    is_safe, proposal = asked.method == "safe", Proposal()
    is_hopeless = doubt is not None or not all(model.trusted for model in loop.models)
    for attempt in range(0 if is_safe and is_hopeless else TRIES):
        proposal = search.propose(count, attempt)
        if proposal.parameters is None:
            break
        evidence = gather(loop, search.goals, proposal.parameters, TRIES if is_safe else 1, attempt)
        cause = decide(evidence, doubt)
        if cause in IMPROVEMENTS or not is_safe:
            return Attempt(search, proposal, evidence, cause, count)
        if not is_worth_another_try(cause, evidence) or attempt == TRIES - 1:
            proposal = search.obstacle()
            if worst := next((replay.worst for replay in evidence.replays if replay.worst), None):
                proposal = Proposal(obstacle=Obstacle.REPLAY_BINDS, binding=worst)
            break
        search.allow_for_blunting(max(point.blunting for point in evidence.points))
        if cause == Cause.FAILED_CHECK:
            count = min(max(3 * count, evidence.points[0].comparison.check.draws), MAX_SCENARIOS)
    plain = _unshaped(loop)
    evidence = gather(plain, (search if plain is loop else Search(plain)).goals, None)
    return Attempt(search, proposal, evidence, decide(evidence, doubt, proposal.obstacle), asked.scenarios)


def _unshaped(loop: Loop) -> Loop:
    """For the baseline's own figures."""
    if loop.schedule == loop.baseline.schedule and loop.feedforward == loop.baseline.feedforward:
        return loop
    return replace(loop, schedule=loop.baseline.schedule, feedforward=loop.baseline.feedforward)


def _offers_another_weight(request: Request) -> bool:
    baseline, block = request.loop.baseline, request.settings.block
    is_goal = request.settings.goal is not None and "ki" in baseline.basis.names
    return bool(is_goal and block and 0.0 in BlockInUse.of(block).block.b and baseline.b == 1)


def _with_shaping(request: Request) -> Request:
    """The schedule and the feedforward that were asked for, where the model and the block allow them."""
    loop, settings, notes = request.loop, request.settings, list(request.notes)
    block = BlockInUse.of(settings.block).block if settings.block else None
    if request.doubt is not None or not all(model.trusted for model in loop.models):
        return request
    if settings.schedule:
        schedule = schedule_for(loop.models[0]) if len(loop.models) == 1 else None
        if schedule is None or block is not None:
            notes.append(advice.no_schedule(block, schedule, len(loop.models)))
        else:
            loop = replace(loop, schedule=schedule)
    if settings.feedforward and block is not None and not block.takes_feedforward:
        notes.append(advice.no_feedforward(block))
    elif settings.feedforward:
        plain = Search(loop).propose(loop.specification.scenarios).parameters
        gains = loop.controller(loop.tasks[0].start if plain is None else plain)
        loop = loop.with_feedforward(feedforward_for(loop, gains, may_shape=block is None))
    return replace(request, loop=loop, notes=notes)
