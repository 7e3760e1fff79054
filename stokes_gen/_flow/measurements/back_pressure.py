"""Says when an opening does not have the pressure that the case gives it."""

from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.measurements.checks import Check, Finding, Sample
from stokes_gen._flow.physics.feeding import Feeding


class BackPressures(Check):
    """It records nothing, since the mean pressure on each boundary is in the history."""

    def __init__(self, feeding: Feeding, conditions: Conditions) -> None:
        self._feeding, self._objects = feeding, conditions.objects

    def measure(self, sample: Sample) -> dict[str, Finding]:
        pressures = self._feeding.pressures(sample.flow.data)
        given = [self._objects[label].value is not None for label in self._feeding.labels]
        most, label = max(zip(pressures * given, self._feeding.labels, strict=True))
        complaint = (
            f"the pressure on {label} is {most:.3g} below the given one{sample.when}, because the "
            "fluid would otherwise bring in more kinetic energy than it takes out. To have the "
            "static pressure there, give a flow_rate and read the pressure from the history"
        )
        return {"back pressure": Finding(most, complaint if most > 0 else None, most)}
