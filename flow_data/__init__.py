"""Traffic as data: flow keys, their groups and filters, packets, and the readers of traces.

`flow_data.traces` is public; other modules may change.
"""
