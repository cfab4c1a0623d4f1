"""One simulated loop, written as each firmware or tool writes it."""

import datetime
import json

import numpy as np

from bench.true_loop import TruePlant
from tests.support.loops import at_work
from tests.support.plants import logged, prbs, sampled

DT, GAIN, ROWS = 1.0, 20.0, 200
U = 0.5 + 0.25 * prbs(ROWS, 12)
Y = logged(U - 0.5, sampled(GAIN, [8], 1, dt=DT)).y.round(1) + 40
ROWS_OF = list(enumerate(zip(U.tolist(), Y.round(1).tolist(), strict=True)))
START = datetime.datetime(2024, 3, 4, 23, 58)


def klipper(gains=(54.027, 0.77, 948.182), max_power=0.8, first_second=571, rows=None):
    config = "[heater_bed]\ncontrol = pid\npid_kp = {}\npid_ki = {}\npid_kd = {}\nmax_power = {}\n".format(
        *gains, max_power
    )
    stats = (
        f"Stats {first_second + k}.5: gcodein=0 mcu: mcu_awake=0.001 heater_bed: target={r:.0f} temp={y:.1f} "
        f"pwm={u:.3f} sysload=0.1 extruder: target=0 temp=24.{k % 3} pwm=0.000\n"
        for k, (r, u, y) in enumerate(rows or zip([60] * ROWS, U, Y, strict=True))
    )
    return f"Start printer at noon\n===== Config file =====\n{config}=======================\n{''.join(stats)}"


def marlin():
    reports = (
        f"{START + datetime.timedelta(seconds=k)},000 - Recv:  T:24.00 /0.00 B:{y:.2f} /60.00 @:0 B@:{u * 100:.0f}\n"
        for k, (u, y) in ROWS_OF
    )
    return f"{START},000 - Recv: echo:  M304 P10.00 I0.02 D305.40\n{''.join(reports)}"


def sysid():
    rows = [[k * DT, u, 0.0, y] for k, (u, y) in ROWS_OF]
    return json.dumps({"fast-forward": rows, "slow-forward": rows, "test": "Simple", "units": "Meters"})


def blackbox():
    rows = (f"{8 * k}, {10**6 * k}, {u - 0.1}, 0.1, 0, {y}, 60\n" for k, (u, y) in ROWS_OF)
    return f"loopIteration, time (us), axisP[0], axisI[0], axisD[0], gyroADC[0], setpoint[0]\n{''.join(rows)}"


def home_assistant():
    rows = [
        f"sensor.{name},{value},{(START + datetime.timedelta(seconds=k)).isoformat()}.000Z\n"
        for name, values in (("power", U), ("room", Y.round(1)))
        for k, value in enumerate(values)
        if not k or value != values[k - 1] or k == ROWS - 1
    ]
    return f"entity_id,state,last_changed\n{''.join(rows)}"


def wpilog(path):
    """By WPILib's own library."""
    import wpiutil
    from wpiutil.log import DoubleLogEntry, StringLogEntry

    writer = wpiutil.DataLogWriter(str(path))
    StringLogEntry(writer, "sysid-test-state-drive").append("dynamic-forward", 1)
    entries = [DoubleLogEntry(writer, f"{name}-left-drive", "Meter") for name in ("voltage", "position", "velocity")]
    for k, (u, y) in ROWS_OF:
        for entry, value in zip(entries, (u, 0.0, y), strict=True):
            entry.append(value, 10**6 * (k + 1))
    writer.flush()
    writer.stop()


def bag(path, kind):
    """By rosbags, with the input and the output in topics of their own."""
    from rosbags import rosbag1, rosbag2, typesys

    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if kind == "ros1" else typesys.Stores.LATEST)
    serialize, name = store.serialize_ros1 if kind == "ros1" else store.serialize_cdr, "std_msgs/msg/Float64"
    writer = (
        rosbag1.Writer(path)
        if kind == "ros1"
        else rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
    )
    with writer:
        topics = [writer.add_connection(topic, name, typestore=store) for topic in ("/drive", "/speed")]
        for k, values in ROWS_OF:
            for topic, value in zip(topics, values, strict=True):
                writer.write(topic, 10**9 * (k + 1), serialize(store.types[name](value), name))


def assert_is_the_loop(log, input_scale=1.0):
    assert log.dt == DT
    np.testing.assert_allclose([log.u[:ROWS] / input_scale, log.y[:ROWS]], [U, Y], atol=1e-6)


def klipper_at_work():
    """A quick heater from cold, under its own slow gains."""
    plant = TruePlant(0.3, 90, 25, 3, 2, ambient=22, high=1)
    log = at_work(plant, np.array([20, 0.4, 10]) / 255, np.repeat([0.0, 60, 70], [30, 600, 400]), 0.02, "klipper", 22)
    rows = np.round(np.arange(300) / 0.3).astype(int)
    return klipper((20, 0.4, 10), 1, rows=zip(log.setpoint[rows], log.u[rows], log.y[rows], strict=True))
