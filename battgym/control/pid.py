"""A discrete PID controller with anti-windup."""

from dataclasses import dataclass

from battgym.models._choices import clipped, larger, smaller


@dataclass
class Pid:
    """The derivative acts on the measurement, so a step in the reference gives no kick."""

    kp: float
    ki: float
    kd: float
    dt_s: float
    integral: float = 0.0
    last_measured: float | None = None

    def output(self, reference: float, measured: float, low: float, high: float, feed_forward: float = 0.0) -> float:
        error = reference - measured
        slope = 0.0 if self.last_measured is None else (measured - self.last_measured) / self.dt_s
        self.last_measured = measured
        rest = feed_forward + self.kp * error - self.kd * slope
        # The integral may move the output as far as a limit, and no further.
        wanted = self.integral + self.ki * error * self.dt_s
        self.integral = clipped(wanted, smaller(self.integral, low - rest), larger(self.integral, high - rest))
        return clipped(rest + self.integral, low, high)
