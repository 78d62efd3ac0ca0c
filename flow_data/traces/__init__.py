"""Captures and flow records, recognised by content and streamed as batches of packets."""

from flow_data.key_choice import KeyChoice
from flow_data.traces.batch import Records
from flow_data.traces.formats import looks_like_trace
from flow_data.traces.options import TraceOptions
from flow_data.traces.tally import Tally
from flow_data.traces.trace import Trace, open_trace

__all__ = [
    "KeyChoice",
    "Records",
    "Tally",
    "Trace",
    "TraceOptions",
    "looks_like_trace",
    "open_trace",
]
