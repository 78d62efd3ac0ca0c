"""The measuring device on a real link: an eBPF program on an interface, or a reader of a pipe."""
