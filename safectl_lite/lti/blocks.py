"""Other people's PID blocks: each one's law, and the numbers to type into it. docs/blocks.md gives the sources."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..errors import InputError
from ..runtime.arguments import choice, finite, non_negative, positive
from .controller import Controller
from .pid_forms import parallel_gains


class Block(NamedTuple):
    title: str
    labels: tuple[str, str, str]  # of its three numbers
    form: str = "parallel"  # or "ISA", or "per sample"
    time_unit: float = 1.0  # seconds, of the ISA times
    b: tuple[float, ...] = (1.0,)  # the weights that it offers, its default first; none where it must be asked
    c: tuple[float, ...] = (0.0,)
    filter: str = ""  # what decides its derivative filter, where it has one
    full_scale: float | None = None  # the output, in the units of its gains, that is full power
    integrates_late: bool = False  # by forward Euler
    takes_negative: bool = True  # otherwise it has a setting for reverse action
    advice: str = ""


_ISA_ADVICE = "Kc relates the log's own units, or % of the spans given with --spans."
BLOCKS = {
    "arduino": Block(
        "Arduino PID",
        ("Kp", "Ki", "Kd"),
        b=(1.0, 0.0),
        takes_negative=False,
        advice="Call SetSampleTime({milliseconds:g}), and set the output limits.",
    ),
    "simple-pid": Block(
        "simple-pid",
        ("Kp", "Ki", "Kd"),
        b=(1.0, 0.0),
        c=(0.0, 1.0),
        advice="Call it every {dt:g} s, with output_limits set.",
    ),
    "esphome": Block(
        "ESPHome's pid climate",
        ("kp", "ki", "kd"),
        full_scale=1.0,
        advice="The sensor must update every {dt:g} s. Leave both averages at 1, and set no deadband.",
    ),
    "klipper": Block(
        "Klipper",
        ("pid_Kp", "pid_Ki", "pid_Kd"),
        filter="smooth_time less the sample time (0.7 for Klipper's defaults)",
        full_scale=255.0,
        advice="The sensor must report every {dt:g} s.",
    ),
    "marlin": Block(
        "Marlin",
        ("P", "I", "D"),
        filter="PID_dT·PID_K1/(1 − PID_K1), which is 19·PID_dT where PID_K1 is 0.95",
        full_scale=255.0,
        advice="These hold for PID_dT = {dt:g} s, and within PID_FUNCTIONAL_RANGE.",
    ),
    "wpilib": Block(
        "WPILib's PIDController",
        ("kp", "ki", "kd"),
        c=(1.0,),
        takes_negative=False,
        advice="Its period must be {dt:g} s. Widen the integrator's range, which is ±1 by default.",
    ),
    "ros2-control": Block(
        "ros2_control's Pid", ("p", "i", "d"), c=(1.0,), integrates_late=True, advice="It must run every {dt:g} s."
    ),
    "esp-idf": Block(
        "ESP-IDF's pid_ctrl",
        ("kp", "ki", "kd"),
        form="per sample",
        c=(1.0,),
        advice="It must run every {dt:g} s. Set min_integral and max_integral: at zero they switch the integral off.",
    ),
    "isa-seconds": Block(
        "ISA form",
        ("Kc", "Ti (s)", "Td (s)"),
        "ISA",
        1.0,
        (),
        (),
        "its derivative filter's time constant, or 0",
        takes_negative=False,
        advice=_ISA_ADVICE,
    ),
    "isa-minutes": Block(
        "ISA form",
        ("Kc", "Ti (min)", "Td (min)"),
        "ISA",
        60.0,
        (),
        (),
        "its derivative filter's time constant in seconds, or 0",
        takes_negative=False,
        advice=_ISA_ADVICE,
    ),
}


class BlockInUse(NamedTuple):
    """A block with what the user's own configuration decides."""

    block: Block
    scale: float  # its gains over ours

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "BlockInUse":
        name = choice(settings["block"], "block", BLOCKS)
        block, scale = BLOCKS[name], -1.0 if settings.get("reverse") else 1.0
        if block.full_scale is not None:
            if "full_output" not in settings:
                raise InputError(
                    f"The gains of {block.title} are for an output on which {block.full_scale:g} is full power. Give "
                    "--full-output: what the log's input column reads at full power, such as 1, 100 or 255."
                )
            scale *= block.full_scale / positive(settings["full_output"], "full_output")
        for option, is_taken in (
            ("full_output", block.full_scale),
            ("spans", block.form == "ISA"),
            ("reverse", not block.takes_negative),
        ):
            if option in settings and not is_taken:
                raise InputError(f"--{option.replace('_', '-')} does not apply to --block {name}. Leave it out.")
        if "spans" in settings:
            if len(settings["spans"]) != 2:
                raise InputError(
                    "--spans takes two numbers: the measurement's span and the output's, in the log's units."
                )
            scale *= positive(settings["spans"][0], "A span") / positive(settings["spans"][1], "A span")
        return cls(block, scale)

    def controller(self, typed: tuple[Any, Any, Any], dt: float, options: Mapping[str, Any]) -> Controller:
        """From the three numbers now in the block, of which None leaves a term out."""
        block, first = self.block, finite(typed[0], self.block.labels[0])
        second, third = (
            None if value is None else finite(value, label)
            for value, label in zip(typed[1:], block.labels[1:], strict=True)
        )
        if not block.takes_negative and min(first, second or 0, third or 0) < 0:
            raise InputError(f"Negative gains are not for {block.title}. Give them as positive, with --reverse.")
        kp, ki, kd = first, second, third
        if block.form == "ISA":
            ki = (
                None
                if second is None
                else kp / (positive(second, "--ti (leave it out for no integral)") * block.time_unit)
            )
            kd = None if third is None else kp * third * block.time_unit
        elif block.form == "per sample":
            ki, kd = None if ki is None else ki / dt, None if kd is None else kd * dt
        kp -= (ki or 0) * dt * block.integrates_late
        return self.with_its_law([None if gain is None else gain / self.scale for gain in (kp, ki, kd)], dt, options)

    def with_its_law(self, gains: list[Any], dt: float, options: Mapping[str, Any]) -> Controller:
        """Our parallel gains, with the block's weights and filter."""
        block, has_derivative = self.block, gains[2] is not None
        if has_derivative and block.filter and "tf" not in options:
            raise InputError(
                f"The derivative filter of {block.title} depends on its configuration. Give --tf: {block.filter}."
            )
        if block is BLOCKS["arduino"] and abs(1000 * dt - round(1000 * dt)) > 1e-3 * 1000 * dt:
            raise InputError(f"{block.title} runs every whole millisecond, not every {dt:g} s. Give that as --loop-dt.")
        if options.get("tf") and not block.filter:
            raise InputError(f"{block.title} has no derivative filter. Leave --tf out.")
        if has_derivative and not block.c and "c" not in options:
            raise InputError(
                "Give --c 0 if the block differentiates the measurement, or --c 1 if it differentiates the error."
            )
        weights = {}
        for name, offered in (("b", block.b), ("c", block.c)):
            weights[name] = options.get(name, offered[0] if offered else 1.0)
            if offered and weights[name] not in offered:
                raise InputError(
                    f"{block.title} has {name} = {' or '.join(f'{value:g}' for value in offered)}. "
                    f"Give that, or leave --{name} out."
                )
        return Controller.pid(*gains, dt=dt, tf=non_negative(options.get("tf", 0.0), "tf"), **weights)

    def nearest_law(self, controller: Controller) -> dict[str, float]:
        """Of the filters and weights that the block offers, those nearest to a recovered or stored controller's."""
        law = {"tf": controller.basis.tf or 0.0} if self.block.filter else {}
        for name, offered, weight in (("b", self.block.b, controller.b), ("c", self.block.c, controller.c)):
            law[name] = min((abs(value - weight), value) for value in offered or [weight])[1]
        return law

    def numbers(self, controller: Controller) -> dict[str, float]:
        """What to type. An ISA time that has no finite value is left out."""
        block, gains, dt = self.block, parallel_gains(controller), controller.dt
        kp, ki, kd = (self.scale * gains.get(name, 0.0) + 0.0 for name in ("kp", "ki", "kd"))
        values: list[float | None] = [kp + ki * dt * block.integrates_late, ki, kd]
        if block.form == "per sample":
            values = [kp, ki * dt, kd / dt]
        elif block.form == "ISA":
            values = [kp, kp / ki / block.time_unit if ki else None, kd / kp / block.time_unit if kp else None]
        return {label: value for label, value in zip(block.labels, values, strict=True) if value is not None}

    def advice(self, controller: Controller) -> str:
        parts = [self.block.advice.format(dt=controller.dt, milliseconds=1000 * controller.dt)]
        parts += ["Set it to reverse action, or negate the error."] * (self.scale < 0)
        parts += [f"P acts on the {'measurement' if controller.b == 0 else 'error'}."] * (
            len(self.block.b) != 1 and controller.b in (0, 1)
        )
        has_choice = len(self.block.c) != 1 and "kd" in controller.basis.names and controller.c in (0, 1)
        return " ".join(parts + [f"D acts on the {'measurement' if controller.c == 0 else 'error'}."] * has_choice)
