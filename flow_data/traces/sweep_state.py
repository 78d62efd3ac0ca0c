"""What the files of a trace share during one read."""

from dataclasses import dataclass, field

from flow_data.traces.tables.cells.times import Calendar
from flow_data.traces.tables.repeats import Memory


@dataclass
class SweepState:
    calendar: Calendar
    timed: bool
    """Whether times matter. If not, a table reads them only where that is quick."""
    live: bool = False
    """Whether someone waits for each record, so that none may be held back."""
    memories: dict[str, Memory] = field(default_factory=dict)
    tunnels: set[str] = field(default_factory=set)
    """The ids of the tunnels that records were said to lie in."""
    undated_files: int = 0
    advice: str = ""
    """Why a file gave nothing, to be said if no other gives anything."""
