"""The options of a tuning job. The command's flags and a batch file's keys both come from this list."""

from typing import NamedTuple


class Option(NamedTuple):
    name: str
    kind: str  # number, whole, text, column, numbers, texts or flag
    value: str  # what stands for the value in the help
    help: str
    choices: tuple[str, ...] = ()


LOG = [
    Option("input", "column", "COL", "the plant's input: a name, or a number from 1 (found alone if u, op or cv)"),
    Option("output", "column", "COL", "the plant's output (found alone if y or pv)"),
    Option("time", "column", "COL", "the time column (found alone if t or time)"),
    Option("dt", "number", "S", "the sample time, for a log with no time column"),
    Option("start", "number", "S", "leave out rows before this, counted from the earliest row"),
    Option("stop", "number", "S", "leave out rows after this"),
    Option("decimal", "text", "MARK", "the decimal mark, . or , where the file leaves it open", (".", ",")),
    Option(
        "date_order",
        "text",
        "ORDER",
        "day-first or month-first, where the dates leave it open",
        ("day-first", "month-first"),
    ),
    Option("sheet", "text", "NAME", "the workbook's sheet, if several hold data"),
]
MODEL = [
    Option("order", "whole", "TAPS", "the model's length (default: found from the data)"),
    Option("estimator", "text", "NAME", "kernel (default) or least-squares", ("kernel", "least-squares")),
]
BASELINE = [
    Option("kp", "number", "K", "proportional gain, on the error setpoint - output"),
    Option("ki", "number", "K", "integral gain, per second"),
    Option("kd", "number", "K", "derivative gain, times seconds"),
    Option("tf", "number", "S", "the derivative filter's time constant (default: the larger of dt and kd/kp/10)"),
    Option("kc", "number", "K", "ISA gain, in place of --kp"),
    Option("ti", "number", "S", "ISA integral time"),
    Option("td", "number", "S", "ISA derivative time"),
    Option("fir", "numbers", "K", "the taps of an FIR controller"),
    Option("integrator", "flag", "", "divide that FIR by 1 - q^-1"),
    Option("rho", "numbers", "K", "the gains on a basis of your own"),
    Option("basis", "texts", "NUM/DEN", "one function for each gain, in rising powers of q^-1, such as 1/1,-1"),
]
REFERENCE = [
    Option("tau", "number", "S", "time constant of a first-order reference (default: chosen from the model)"),
    Option("delay", "number", "S", "the reference's delay (default: the model's)"),
    Option("omega", "number", "RAD/S", "natural frequency of a second-order reference"),
    Option("damping", "number", "RATIO", "its damping ratio (default 1)"),
    Option("reference", "text", "NUM/DEN", "any reference, in rising powers of q^-1, such as 0,0.2/1,-0.8"),
]
METHOD = [
    Option(
        "method",
        "text",
        "M",
        "safe (default), scenario, minmax, nominal or robust",
        ("safe", "scenario", "minmax", "nominal", "robust"),
    ),
    Option("scenarios", "whole", "COUNT", "plants to tune on (default: what epsilon and eta need)"),
    Option("epsilon", "number", "P", "the allowed chance of a worse loop (default 0.01)"),
    Option("eta", "number", "P", "one minus the confidence in that (default 0.05)"),
    Option("seed", "whole", "N", "of the random draws (default 0)"),
]
CODE = [
    Option("name", "text", "NAME", "prefix of the C files and symbols (default controller)"),
    Option("real", "text", "TYPE", "float (default) or double", ("float", "double")),
    Option("limits", "numbers", "U", "lowest and highest output, with anti-windup; inf leaves a side open"),
    Option("problem", "flag", "", "also write the problem's coefficients as C, .npz and JSON"),
    Option("solver", "flag", "", "also write the problem and its C solver"),
]
GROUPS = {
    "reading the log": LOG,
    "the model": MODEL,
    "the baseline: the gains now in the loop, in one of four forms": BASELINE,
    "the reference: the closed loop that you want": REFERENCE,
    "the method": METHOD,
    "the C code": CODE,
}
ALL = {option.name: option for group in GROUPS.values() for option in group}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
