"""The earlier home of `flow_data.traces`."""

from flow_data.traces import KeyChoice, Tally, Trace, TraceOptions, looks_like_trace, open_trace

__all__ = ["KeyChoice", "Tally", "Trace", "TraceOptions", "looks_like_trace", "open_trace"]
