"""A job's models: fitted to its logs or stated, at the rate of the loop."""

from typing import Any

from ..errors import InputError
from ..identification.experiment import describe
from ..identification.identify import identify
from ..identification.resting import attach_log
from ..identification.running.snapshots import fitted_in_closed_loop, has_noisy_snapshots, unusable_snapshots
from ..laws.running import Firmware
from ..logs.log import Log
from ..lti.controller import Controller
from ..model.plant_model import PlantModel
from ..runtime.arguments import positive
from ..simulation.actuator import rate_limited
from .options import MODEL, Options, given

_SLOWER = 1.5  # the log's sample time over the loop's, from which its rows are snapshots


def fit(log: Log, options: Options) -> PlantModel:
    """At the log's own rate. The plant received the input as a rate limit let it through."""
    if "rate_limit" in options:
        step = positive(options["rate_limit"], "rate_limit") * log.dt
        log = log.with_signals(
            rate_limited(log.u, step, log.input_before), log.y, log.dt, log.setpoint, log.disturbances
        )
    if options.get("estimator") == "least-squares":  # it knows no offset, so the operating point goes first
        experiment = describe(log.u)
        rest = slice(None if experiment.is_rich else max(experiment.first_move, 1))
        centred = log.with_signals(
            log.u - log.u[rest].mean(), log.y - log.y[rest].mean(), log.dt, None, log.disturbances
        )
        centred.input_before = None
        model = identify(centred, **given(options, MODEL))
        attach_log(model, log)
        return model
    return identify(log, **given(options, MODEL))


def model_at_loop_rate(
    source: Log | PlantModel, model: PlantModel, baseline: Controller | None, firmware: Firmware, options: Options
) -> PlantModel:
    """Noisy snapshots of a quicker loop are fitted again, by simulating that loop."""
    dt = options.get("loop_dt")
    if dt is None:
        return model
    is_closed = model.origin is not None and model.origin.closed_loop
    if not (isinstance(source, Log) and is_closed and source.dt > _SLOWER * dt and has_noisy_snapshots(source)):
        return model.resampled(dt)
    if baseline is not None and source.setpoint is not None:
        return fitted_in_closed_loop(source, model, baseline, firmware)
    model = model.resampled(dt)
    model.findings = list(dict.fromkeys([unusable_snapshots(), *model.findings]))
    return model


def stated_model(options: Options, baseline: Any) -> PlantModel:
    """From --plant GAIN LAG ..., with its delay and uncertainty."""
    dt = options.get("loop_dt", options.get("dt", getattr(baseline, "dt", None)))
    if dt is None:
        raise InputError("A plant that is typed in has no sample time. Give the controller's as --loop-dt.")
    if not len(options["plant"]):
        raise InputError("--plant takes the gain and then each lag in seconds, as in --plant 1.5 20 3.")
    gain, *lags = options["plant"]
    extras = {"delay": options.get("plant_delay", 0.0), "uncertainty": options.get("uncertainty", 0.2)}
    return PlantModel.from_lags(gain, lags, dt=dt, integrating=options.get("integrating", False), **extras)
