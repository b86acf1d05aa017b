"""The one place where results meet a model: its simulator."""

from aggbayes.field.simulator import FieldSimulator
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Simulator
from aggbayes.paper.simulator import PaperSimulator


def model_of(record: Record) -> type[Simulator]:
    return FieldSimulator if record.summary["model"] == "field" else PaperSimulator


def simulator(record: Record, size: int) -> Simulator:
    """One with `size` draws."""
    return model_of(record)(record, size)
